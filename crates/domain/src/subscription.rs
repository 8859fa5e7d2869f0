//! A subscription as the API and the events show it.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;

use jiff::Timestamp;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::input::Fault;
use crate::string_enum::string_enum;
use crate::{
    Access, AccountName, Amount, Country, Currency, Phone, ProviderId, Schedule, Status,
    SubscriptionId, Warning,
};

/// The merchant's own keys and values.
pub type Metadata = BTreeMap<String, String>;

/// What only one provider says, under that provider's field names. Never a person's details.
pub type Details = BTreeMap<String, serde_json::Value>;

/// One customer's subscription at one provider.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Subscription {
    pub id: SubscriptionId,
    pub account: AccountName,
    pub provider: String,
    /// Null until the provider has named it.
    #[schema(required)]
    pub provider_id: Option<ProviderId>,
    pub origin: Origin,
    pub status: Status,
    /// Present, and true, only while the status comes from a trigger and not from the provider.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub triggered: bool,
    /// The provider's own word for the status.
    #[schema(required)]
    pub provider_status: Option<String>,
    /// 1 on the first event, and one more with each `subscription.*` event.
    pub version: u32,
    /// Rises with every change of this object, its schedule included. Of two copies, keep the one
    /// with the higher revision.
    #[serde(default)]
    #[schema(required)]
    pub revision: u32,
    #[schema(required)]
    pub reference: Option<String>,
    pub customer: Customer,
    pub plan: Plan,
    /// Null unless a schedule was asked for and has started.
    pub schedule: Option<Schedule>,
    /// Whether the customer may use the service. Null where subgate does not know: it is charged on
    /// demand, and has no schedule and no period.
    pub access: Option<Access>,
    /// No renewal starts on this day or after it, and subgate then cancels it.
    #[schema(value_type = Option<String>, format = Date)]
    pub cancel_on: Option<Date>,
    /// Present only if its create named a subscription to take over from.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub replaces: Option<SubscriptionId>,
    /// Present only once another subscription has taken over from it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub replaced_by: Option<SubscriptionId>,
    /// Where the customer must go to approve. Set only while `pending`.
    #[schema(required)]
    pub action_url: Option<String>,
    #[schema(required)]
    pub error: Option<ProviderError>,
    pub attention: Vec<Attention>,
    /// What its create asked for and may not get, such as a term that the provider is never sent.
    #[serde(default)]
    pub warnings: Vec<Warning>,
    #[schema(value_type = BTreeMap<String, String>)]
    pub metadata: Metadata,
    #[schema(value_type = Object)]
    pub details: Details,
    #[schema(value_type = String, format = DateTime)]
    pub created_at: Timestamp,
    #[schema(required, value_type = Option<String>, format = DateTime)]
    pub activated_at: Option<Timestamp>,
    /// When a stop or a cancel was recorded. From then on, subgate starts no charge for it.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub stopped_at: Option<Timestamp>,
    #[schema(value_type = String, format = DateTime)]
    pub updated_at: Timestamp,
}

impl Subscription {
    /// A subscription in the status `creating`, with every optional field empty.
    pub fn blank(
        id: SubscriptionId,
        account: AccountName,
        provider: &str,
        origin: Origin,
        now: Timestamp,
    ) -> Self {
        Self {
            id,
            account,
            provider: provider.to_owned(),
            provider_id: None,
            origin,
            status: Status::Creating,
            triggered: false,
            provider_status: None,
            version: 0,
            revision: 0,
            reference: None,
            customer: Customer::default(),
            plan: Plan::default(),
            schedule: None,
            access: None,
            cancel_on: None,
            replaces: None,
            replaced_by: None,
            action_url: None,
            error: None,
            attention: Vec::new(),
            warnings: Vec::new(),
            metadata: Metadata::new(),
            details: Details::new(),
            created_at: now,
            activated_at: None,
            stopped_at: None,
            updated_at: now,
        }
    }

    /// Removes everything that may name a person. A provider's error text can quote the request.
    pub fn erase(&mut self) {
        self.customer = Customer::default();
        self.metadata.clear();
        self.schedule.iter_mut().for_each(|schedule| schedule.options = None);
        self.action_url = None;
        if let Some(error) = &mut self.error {
            *error = ProviderError { code: error.code.take(), ..ProviderError::default() };
        }
    }
}

string_enum! {
    /// Who told us of a subscription first.
    Origin {
        Api = "api",
        Provider = "provider",
        Import = "import",
    }
}

/// The person who pays for a subscription.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Customer {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    /// The id that a create gave the provider in place of the phone: Monnet's `options.customerId`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(read_only)]
    pub provider_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub phone: Option<Phone>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub email: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first_name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub document: Option<Document>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub country: Option<Country>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub ip: Option<IpAddr>,
}

impl Customer {
    /// The texts that the search index is made of.
    pub(crate) fn searchable(&self) -> [Option<&String>; 4] {
        let document = self.document.as_ref().map(|document| &document.number);
        [self.email.as_ref(), self.first_name.as_ref(), self.last_name.as_ref(), document]
    }
}

/// Shows only the masked phone: a provider's customer id is often the number itself.
impl fmt::Debug for Customer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Customer").field("phone", &self.phone).finish_non_exhaustive()
    }
}

/// An identity document.
#[derive(Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Document {
    #[serde(rename = "type")]
    pub kind: String,
    pub number: String,
}

/// What a subscription costs, and how often.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Plan {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub amount: Option<Amount>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub currency: Option<Currency>,
    /// Without one, the merchant charges on demand.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub interval: Option<Interval>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>, format = Date)]
    pub start_date: Option<Date>,
}

/// The time between two charges.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Interval {
    pub unit: IntervalUnit,
    #[schema(minimum = 1)]
    pub count: u32,
}

/// Such as `every month` or `every 3 months`.
impl fmt::Display for Interval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.count {
            1 => write!(f, "every {}", self.unit),
            count => write!(f, "every {count} {}s", self.unit),
        }
    }
}

string_enum! {
    IntervalUnit {
        Second = "second",
        Day = "day",
        Week = "week",
        Month = "month",
        Year = "year",
    }
}

/// Why a create, or the subscription, did not succeed.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct ProviderError {
    #[schema(required)]
    pub code: Option<String>,
    #[schema(required)]
    pub message: Option<String>,
    /// The provider's complaints about single fields, under its own field names.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub fields: Vec<Fault>,
}

/// Shows only the code: the provider's words may quote the customer's details.
impl fmt::Debug for ProviderError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ProviderError").field("code", &self.code).finish_non_exhaustive()
    }
}

/// A problem that a person should check.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Attention {
    pub code: AttentionCode,
    /// What happened, and what to do about it.
    pub message: String,
}

string_enum! {
    AttentionCode {
        /// The provider has called it both authorised and failed or denied.
        ConflictingReports = "conflicting_reports",
        /// It turned active after we had stopped waiting.
        Revived = "revived",
        /// The provider's latest word is a lower status than ours.
        ProviderDisagrees = "provider_disagrees",
        /// We cannot tell whether its create, cancel or charge took effect, and have stopped trying.
        OutcomeUnknown = "outcome_unknown",
        /// The provider gave the same id to two subscriptions.
        IdReused = "id_reused",
        /// The provider's status query keeps failing for it.
        LookupFailed = "lookup_failed",
        /// The provider answered its cancel by cancelling another subscription.
        CancelMissed = "cancel_missed",
        /// A webhook about it named another customer's number.
        CustomerMismatch = "customer_mismatch",
        /// A look-up answered with a status that we do not know.
        UnknownStatus = "unknown_status",
        /// The provider reported another amount or currency than was charged.
        AmountMismatch = "amount_mismatch",
        /// A payment succeeded for days that were paid or free already.
        PaidTwice = "paid_twice",
        /// The day of its planned cancel has come, and the provider still has it as active.
        CancelFailed = "cancel_failed",
        /// A due renewal has not been made for 6 hours of charging time.
        RenewalBlocked = "renewal_blocked",
        /// A period will not be charged, and no person chose that.
        PeriodSkipped = "period_skipped",
        /// subgate paused the schedule by itself.
        SchedulePaused = "schedule_paused",
        /// Another schedule of the account has the same phone, and neither has ended.
        DuplicateSchedule = "duplicate_schedule",
        /// A refund that subgate asked for has been `unknown` or `pending` for too long.
        RefundUnsettled = "refund_unsettled",
        /// A refund that subgate asked for failed after the request was answered.
        RefundFailed = "refund_failed",
    }
}

impl AttentionCode {
    /// False where the entry says that billing has stopped. It ends when billing goes on.
    pub fn can_be_dismissed(self) -> bool {
        !matches!(self, Self::RenewalBlocked | Self::SchedulePaused)
    }
}
