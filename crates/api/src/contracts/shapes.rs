//! Schemas of what is not read or written through serde: requests, which are read field by field
//! so that every fault can be named, and the feed, whose events are JSON already.

#![expect(dead_code, reason = "only their schemas are used")]

use std::collections::BTreeMap;

use subgate_domain::{
    AccountName, Amount, Currency, Customer, Event, Outcome, PaymentStatus, Plan, Status,
    SubscriptionId,
};
use utoipa::{IntoParams, ToSchema};

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct Limit {
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<u32>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct PageParameters {
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<u32>,
    /// The `next` of the page before.
    after: Option<String>,
}

/// Each provider needs only some of the fields, and has limits of its own.
#[derive(ToSchema)]
#[schema(examples(json!({"account": "monnet", "customer": {"phone": "+51 992 212 092"}, "options": {"device": "MOBILE"}})))]
#[serde(deny_unknown_fields)]
pub(crate) struct NewSubscription {
    account: AccountName,
    /// The merchant's own id. Where the provider needs a unique one, it defaults to ours.
    #[schema(max_length = 2048)]
    reference: Option<String>,
    /// `phone` may be in any spelling.
    customer: Option<Customer>,
    plan: Option<Plan>,
    /// Starts when the subscription turns active. `first_charge_on` defaults to that day.
    schedule: Option<FirstSchedule>,
    /// For a new card or phone. Once the new subscription is active, it takes over this one's
    /// schedule and covered days. This one is then stopped, and cancelled if that is safe.
    replaces: Option<SubscriptionId>,
    return_urls: Option<ReturnUrls>,
    metadata: Option<BTreeMap<String, String>>,
    /// The provider's own extras, named as its documentation names them.
    #[schema(value_type = Option<Object>)]
    options: Option<()>,
}

#[derive(ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct ReturnUrls {
    success: Option<String>,
    error: Option<String>,
    cancel: Option<String>,
}

/// With no fields, it charges the plan's amount.
#[derive(ToSchema)]
#[schema(examples(json!({"amount": "29.90", "reference": "invoice-1042"})))]
pub(crate) struct NewCharge {
    /// By default, the plan's. At most the account's `charges.max_amount`.
    amount: Option<Amount>,
    /// By default, the plan's.
    currency: Option<Currency>,
    #[schema(max_length = 255)]
    description: Option<String>,
    /// The merchant's own name for it, kept with the payment.
    #[schema(max_length = 255)]
    reference: Option<String>,
    /// What the provider needs and the subscription lacks.
    customer: Option<Customer>,
    metadata: Option<BTreeMap<String, String>>,
    /// The provider's own extras, named as its documentation names them.
    #[schema(value_type = Option<BTreeMap<String, serde_json::Value>>)]
    options: Option<()>,
}

/// A charge on the commands queue.
#[derive(ToSchema)]
pub(crate) struct ChargeCommand {
    subscription: SubscriptionId,
    #[serde(flatten)]
    charge: NewCharge,
}

#[derive(ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Resolution {
    /// `failed`, `succeeded` or `refunded`.
    status: PaymentStatus,
    /// What was found, and where.
    #[schema(min_length = 1, max_length = 1000)]
    note: String,
}

#[derive(ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(examples(json!({"amount": "10.00", "note": "paid twice"})))]
pub(crate) struct NewRefund {
    /// In the payment's currency. By default, all that remains of it.
    amount: Option<Amount>,
    /// Why. It is kept with the refund, and is not sent to the provider.
    #[schema(min_length = 1, max_length = 1000)]
    note: Option<String>,
}

#[derive(ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct NewPaymentCorrection {
    /// `failed`, `succeeded`, `refunded` or `charged_back`.
    status: PaymentStatus,
    /// The total of all its refunds. It also settles a refund that is open.
    refunded_amount: Option<Amount>,
    /// What was found, and where.
    #[schema(min_length = 1, max_length = 1000)]
    note: String,
}

/// Give one of the two.
#[derive(ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct NewLookUp {
    /// A payment's `provider_id`.
    payment: Option<String>,
    /// A OneKey refund's `provider_id`.
    refund: Option<String>,
}

#[derive(ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Note {
    /// Why, for the audit log.
    #[schema(min_length = 1, max_length = 1000)]
    note: Option<String>,
}

/// What is left out is taken from the plan, also when a schedule is changed.
#[derive(ToSchema)]
#[schema(examples(json!({"first_charge_on": "2027-01-31", "amount": "29.90"})))]
pub(crate) struct NewSchedule {
    /// `YYYY-MM-DD` or `today`, in the account's time zone. Required to start a schedule with a
    /// `PUT`. Without it, or with the same date, a changed schedule keeps its dates.
    first_charge_on: Option<String>,
    amount: Option<subgate_domain::Amount>,
    currency: Option<subgate_domain::Currency>,
    /// In days, weeks, months or years.
    interval: Option<subgate_domain::Interval>,
    /// Nothing is charged on this day or after it.
    #[schema(format = Date)]
    ends_on: Option<String>,
    /// What the provider needs for a charge and the subscription lacks.
    customer: Option<Customer>,
    /// The provider's own extras for each charge.
    #[schema(value_type = Option<Object>)]
    options: Option<()>,
}

/// The schedule of a create.
#[derive(ToSchema)]
pub(crate) struct FirstSchedule {
    #[serde(flatten)]
    terms: NewSchedule,
    /// This many days are free, from the day of the approval. The first charge follows them.
    #[schema(minimum = 1, maximum = 3660)]
    trial_days: Option<u32>,
}

#[derive(ToSchema)]
pub(crate) struct ScheduleReplacement {
    #[serde(flatten)]
    terms: NewSchedule,
    /// Why, for the audit log.
    #[schema(min_length = 1, max_length = 1000)]
    note: Option<String>,
}

/// What is left out stays. Null clears `ends_on`, `customer` or `options`.
#[derive(ToSchema)]
#[schema(examples(json!({"amount": "34.90"})))]
#[serde(deny_unknown_fields)]
pub(crate) struct ScheduleChange {
    #[schema(nullable = false)]
    amount: Option<Amount>,
    #[schema(nullable = false)]
    interval: Option<subgate_domain::Interval>,
    /// The new amount and interval apply to the first period that starts on this day or after it.
    /// By default, to the first that has not been announced.
    #[schema(format = Date)]
    from: Option<String>,
    #[schema(format = Date)]
    ends_on: Option<String>,
    customer: Option<Customer>,
    /// They replace the stored ones. With a new amount or interval, they apply when that does.
    #[schema(value_type = Option<Object>)]
    options: Option<()>,
    /// Why, for the audit log.
    #[schema(min_length = 1, max_length = 1000)]
    note: Option<String>,
}

#[derive(ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Waiver {
    #[schema(minimum = 1, maximum = 36, default = 1)]
    periods: Option<u32>,
    /// Why, for the audit log.
    #[schema(min_length = 1, max_length = 1000)]
    note: String,
}

#[derive(ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct ScheduleRetry {
    /// Gives up the declined period, and charges for a new one that begins today.
    restart: Option<bool>,
    /// Why, for the audit log.
    #[schema(min_length = 1, max_length = 1000)]
    note: Option<String>,
}

#[derive(ToSchema)]
pub(crate) struct Cancellation {
    /// `period_end`, or a date in the account's time zone. Without it, the cancel is made now.
    #[schema(example = "period_end")]
    on: Option<String>,
    /// Why, for the audit log.
    #[schema(min_length = 1, max_length = 1000)]
    note: Option<String>,
}

#[derive(ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct ImportedSchedules {
    account: AccountName,
    /// Must be true.
    imported: bool,
}

#[derive(ToSchema)]
pub(crate) struct EventPage {
    data: Vec<Event>,
    /// Always a cursor to continue from.
    next: String,
}

#[derive(ToSchema)]
pub(crate) struct Erasure {
    #[serde(flatten)]
    person: Person,
    /// Says what would be erased, and changes nothing.
    dry_run: Option<bool>,
}

#[derive(ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Person {
    /// In any spelling.
    Phone(String),
    CustomerId(String),
    Subscription(SubscriptionId),
}

#[derive(ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct NewTrigger {
    account: AccountName,
    /// One that a provider can report: not `creating`, `unknown` or `abandoned`.
    status: Status,
    /// By default, a new one.
    provider_id: Option<String>,
    phone: Option<String>,
    metadata: Option<BTreeMap<String, String>>,
}

#[derive(ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct DeliveryReplay {
    account: Option<AccountName>,
    subscription: Option<SubscriptionId>,
    outcome: Option<Outcome>,
    #[schema(format = DateTime)]
    since: Option<String>,
    /// Says what would happen, and changes nothing.
    dry_run: Option<bool>,
    #[schema(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<u32>,
    after: Option<String>,
}

/// Without a `sink`, they go to the exchange.
#[derive(ToSchema)]
#[serde(untagged)]
pub(crate) enum EventReplay {
    After {
        sink: Option<String>,
        /// A cursor of the feed.
        after: String,
    },
    Since {
        sink: Option<String>,
        #[schema(format = DateTime)]
        since: String,
    },
}

#[derive(ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Batch {
    #[schema(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<u32>,
}

#[derive(ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct TaskKey {
    #[schema(min_length = 1, max_length = 512)]
    key: String,
}

/// What is left out stays, and null clears.
#[derive(ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct SubscriptionPatch {
    #[schema(inline, nullable = false)]
    customer: Option<CustomerPatch>,
    #[schema(inline, nullable = false)]
    plan: Option<PlanPatch>,
    /// Each key is added or replaced. A key with null is removed.
    metadata: Option<BTreeMap<String, Option<String>>>,
    /// Why, for the audit log.
    #[schema(min_length = 1, max_length = 1000)]
    note: Option<String>,
}

#[derive(ToSchema)]
#[serde(deny_unknown_fields)]
struct CustomerPatch {
    id: Option<String>,
    email: Option<String>,
    first_name: Option<String>,
    last_name: Option<String>,
    document: Option<subgate_domain::Document>,
}

#[derive(ToSchema)]
#[serde(deny_unknown_fields)]
struct PlanPatch {
    name: Option<String>,
}
