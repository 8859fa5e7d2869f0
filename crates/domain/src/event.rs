//! A change that we announce, as a CloudEvent.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::string_enum::as_json_string;
use crate::{
    AccountName, BillingPeriod, EventId, Payment, PaymentStatus, ScheduleStatus, Status,
    Subscription, UnknownWord,
};

/// A structured-mode CloudEvent, version 1.0.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Event {
    #[schema(example = "1.0")]
    pub specversion: String,
    /// The same on every repeat: deduplicate by it.
    pub id: EventId,
    #[schema(example = "/subgate/accounts/peru")]
    pub source: String,
    #[serde(rename = "type")]
    pub kind: EventType,
    /// The subscription's id. Without a subscription, the payment's or the delivery's.
    pub subject: String,
    #[schema(value_type = String, format = DateTime)]
    pub time: Timestamp,
    #[schema(example = "application/json")]
    pub datacontenttype: String,
    /// Present, and true, only on an event that a trigger caused.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub triggered: bool,
    /// Present, and true, only on an event that a person's correction caused.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub corrected: bool,
    pub data: EventData,
}

/// The `data` of an event.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct EventData {
    /// The whole subscription after the change.
    #[schema(required)]
    pub subscription: Option<Subscription>,
    /// The status that the last event of this subscription, payment or schedule announced.
    #[schema(required)]
    pub previous_status: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub payment: Option<Payment>,
    /// With `schedule.upcoming` and `schedule.skipped`: the period that the event is about.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub period: Option<BillingPeriod>,
    /// With `notice.unverified`: the ids in the webhook, under the provider's field names.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub notice: Option<BTreeMap<String, String>>,
}

impl Event {
    const SOURCE_PREFIX: &str = "/subgate/accounts/";

    pub fn new(
        account: &AccountName,
        kind: EventType,
        subject: String,
        data: EventData,
        now: Timestamp,
    ) -> Self {
        Self {
            specversion: "1.0".to_owned(),
            id: EventId::new(now),
            source: [Self::SOURCE_PREFIX, account.as_str()].concat(),
            kind,
            subject,
            time: now,
            datacontenttype: "application/json".to_owned(),
            triggered: false,
            corrected: false,
            data,
        }
    }

    /// `TYPE.ACCOUNT`.
    pub fn routing_key(&self) -> String {
        format!("{}.{}", self.kind, self.source.trim_start_matches(Self::SOURCE_PREFIX))
    }
}

/// The `type` of an event.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum EventType {
    Subscription(Status),
    /// A new `attention` entry that no change of status carried.
    Conflict,
    /// An import made the subscription, with any status.
    Imported,
    Payment(PaymentStatus),
    /// A hint that this account has no credentials to look up.
    Unverified,
    /// A subscription has new `details` or a late `error`, and the same status.
    SubscriptionUpdated,
    /// A payment has a new or changed refund, new `details` or a new `attention` entry, and the same status.
    PaymentUpdated,
    Schedule(ScheduleStatus),
    /// A person changed a schedule, and it has the same status.
    ScheduleUpdated,
    /// A period will soon be charged.
    ScheduleUpcoming,
    /// A period will never be charged.
    ScheduleSkipped,
}

impl EventType {
    /// Every type that is announced, which `creating` never is.
    pub fn names() -> impl Iterator<Item = String> {
        let statuses = Status::ALL[1..].iter().copied().map(Self::Subscription);
        let payments = PaymentStatus::ALL.iter().copied().map(Self::Payment);
        let all = statuses
            .chain([Self::Conflict, Self::SubscriptionUpdated, Self::Imported])
            .chain(ScheduleStatus::ALL.iter().copied().map(Self::Schedule))
            .chain([Self::ScheduleUpdated, Self::ScheduleUpcoming, Self::ScheduleSkipped])
            .chain(payments)
            .chain([Self::PaymentUpdated, Self::Unverified]);
        all.map(|kind| kind.to_string())
    }
}

impl fmt::Display for EventType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Subscription(status) => write!(f, "subscription.{status}"),
            Self::Conflict => f.write_str("subscription.conflict"),
            Self::Imported => f.write_str("subscription.imported"),
            Self::Payment(status) => write!(f, "payment.{status}"),
            Self::Unverified => f.write_str("notice.unverified"),
            Self::SubscriptionUpdated => f.write_str("subscription.updated"),
            Self::PaymentUpdated => f.write_str("payment.updated"),
            Self::Schedule(status) => write!(f, "schedule.{status}"),
            Self::ScheduleUpdated => f.write_str("schedule.updated"),
            Self::ScheduleUpcoming => f.write_str("schedule.upcoming"),
            Self::ScheduleSkipped => f.write_str("schedule.skipped"),
        }
    }
}

impl FromStr for EventType {
    type Err = UnknownWord;

    fn from_str(text: &str) -> Result<Self, UnknownWord> {
        match text.split_once('.') {
            Some(("subscription", "conflict")) => Ok(Self::Conflict),
            Some(("subscription", "imported")) => Ok(Self::Imported),
            Some(("subscription", "updated")) => Ok(Self::SubscriptionUpdated),
            Some(("payment", "updated")) => Ok(Self::PaymentUpdated),
            Some(("subscription", status)) => status.parse().map(Self::Subscription),
            Some(("payment", status)) => status.parse().map(Self::Payment),
            Some(("schedule", "updated")) => Ok(Self::ScheduleUpdated),
            Some(("schedule", "upcoming")) => Ok(Self::ScheduleUpcoming),
            Some(("schedule", "skipped")) => Ok(Self::ScheduleSkipped),
            Some(("schedule", status)) => status.parse().map(Self::Schedule),
            Some(("notice", "unverified")) => Ok(Self::Unverified),
            _ => Err(UnknownWord {
                allowed: &["subscription.*", "payment.*", "schedule.*", "notice.unverified"],
            }),
        }
    }
}

as_json_string!(EventType, "subscription.active", enum_values = EventType::names());
