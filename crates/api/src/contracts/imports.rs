//! The schemas of an import and of a correction.

#![expect(dead_code, reason = "only their schemas are used")]

use std::collections::BTreeMap;

use subgate_domain::{AccountName, DateOrder, DecimalMark, Status};
use utoipa::ToSchema;

#[derive(ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct NewImport {
    account: AccountName,
    #[schema(max_items = 500)]
    rows: Vec<ImportRow>,
    /// Says what would happen, and changes nothing.
    dry_run: Option<bool>,
    /// Takes the valid rows. Without it, one invalid row refuses the page.
    skip_invalid: Option<bool>,
    date_order: Option<DateOrder>,
    decimal_mark: Option<DecimalMark>,
    /// The zone of the times that have no offset. By default, the account's.
    #[schema(example = "UTC")]
    timezone: Option<String>,
}

/// Its options are those of an import of subscriptions.
#[derive(ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct NewPaymentImport {
    account: AccountName,
    #[schema(max_items = 500)]
    rows: Vec<PaymentImportRow>,
    dry_run: Option<bool>,
    skip_invalid: Option<bool>,
    date_order: Option<DateOrder>,
    decimal_mark: Option<DecimalMark>,
    timezone: Option<String>,
}

/// One payment of a provider's report.
#[derive(ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct PaymentImportRow {
    /// For a charge, the order number that subgate gave the provider.
    provider_id: String,
    /// subgate's word, from `pending` up, or the provider's.
    status: String,
    #[schema(example = "29.90")]
    amount: Option<String>,
    currency: Option<String>,
    /// A date or a time. A new payment counts as created then, whatever its status.
    paid_at: Option<String>,
    /// The sum of its refunds so far.
    refunded_amount: Option<String>,
    subscription_provider_id: Option<String>,
    /// Stands for an empty `paid_at`.
    created_at: Option<String>,
}

/// One subscription. A member named `metadata.KEY` adds that key to `metadata`, and one named
/// `options.KEY` to `options`.
#[derive(ToSchema)]
pub(crate) struct ImportRow {
    provider_id: String,
    /// subgate's word, from `pending` up, or the provider's.
    status: String,
    /// In any spelling.
    phone: Option<String>,
    /// The merchant's own id for the customer.
    customer_id: Option<String>,
    /// Monnet's `customerId`, where that is not the phone.
    provider_customer_id: Option<String>,
    email: Option<String>,
    first_name: Option<String>,
    last_name: Option<String>,
    document_type: Option<String>,
    document_number: Option<String>,
    country: Option<String>,
    reference: Option<String>,
    plan_name: Option<String>,
    #[schema(example = "29.90")]
    amount: Option<String>,
    currency: Option<String>,
    #[schema(example = "month")]
    interval: Option<String>,
    #[schema(minimum = 1)]
    interval_count: Option<u32>,
    /// Monnet's `ON_DEMAND` or `RECURRENT`.
    charge_type: Option<String>,
    /// A date or a time. Without an offset, it is in `timezone`.
    created_at: Option<String>,
    /// With it, subgate never charges the subscription.
    stopped_at: Option<String>,
    /// A date. It makes a paused schedule from the row's amount and interval. Null removes an
    /// imported schedule that has never been resumed.
    next_charge_on: Option<String>,
    /// The day of the month on which periods start, where `next_charge_on` is in a shorter month.
    #[schema(minimum = 1, maximum = 31)]
    billing_day: Option<u8>,
    /// A date. Nothing is charged on that day or after it.
    ends_on: Option<String>,
    /// A date. The periods from that day have `change_amount` and `change_interval`.
    change_on: Option<String>,
    change_amount: Option<String>,
    change_interval: Option<String>,
    #[schema(minimum = 1)]
    change_interval_count: Option<u32>,
    /// The `options` from that day, if they are others.
    #[schema(value_type = Option<Object>)]
    change_options: Option<serde_json::Value>,
    /// Keeps the schedule paused when the imported ones are resumed.
    schedule_paused: Option<bool>,
    /// The provider's own options for each charge.
    #[schema(value_type = Option<Object>)]
    options: Option<serde_json::Value>,
    metadata: Option<BTreeMap<String, String>>,
}

#[derive(ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct NewCorrection {
    /// Not `creating` or `unknown`.
    status: Status,
    /// Why, for the audit log.
    #[schema(min_length = 1, max_length = 1000)]
    note: String,
    /// The id that the provider's records give it.
    provider_id: Option<String>,
}
