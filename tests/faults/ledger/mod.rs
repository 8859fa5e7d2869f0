//! What the load sent and was told, and the checks of the gateway's own account against that.
//!
//! It shares no code with the product: it has its own ladder, and reads only public JSON.

mod billing;
mod checks;
mod deposits;
mod tests;

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Deserialize;

pub use billing::{Debit, Refund};
pub use deposits::{Deposit, Payment, PaymentEvent};

/// Low to high.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StatusRank {
    Creating,
    Unknown,
    Pending,
    Abandoned,
    Failed,
    Denied,
    Active,
    Expired,
    Cancelled,
}

/// A webhook's place in [`Ledger::webhooks`], which its body carries too.
pub type Tag = usize;

#[derive(Debug, Clone, Default)]
pub struct Ledger {
    pub webhooks: Vec<Webhook>,
    pub creates: Vec<Create>,
    pub deposits: Vec<Deposit>,
    /// The provider's id of each approved subscription whose schedule is due once.
    pub schedules: Vec<String>,
    /// The `provider_id` of each payment whose refund was answered 201 or 202.
    pub refunds: Vec<String>,
}

#[derive(Debug, Clone)]
pub struct Webhook {
    pub provider_id: String,
    pub says: StatusRank,
    pub answer: Answer,
    pub took: Duration,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Answer {
    Awaited,
    /// The connection was refused or broke.
    None,
    Status(u16),
}

impl Webhook {
    pub fn was_accepted(&self) -> bool {
        self.answer == Answer::Status(200)
    }
}

#[derive(Debug, Clone)]
pub struct Create {
    pub reference: String,
    pub answer: Answer,
}

/// What the gateway and the provider have to show afterwards.
#[derive(Debug, Clone, Default)]
pub struct Evidence {
    pub deliveries: Vec<Delivery>,
    pub subscriptions: Vec<Subscription>,
    pub payments: Vec<Payment>,
    /// The subscriptions' events as each way out gave them, by its name.
    pub streams: BTreeMap<&'static str, Vec<Event>>,
    pub payment_streams: BTreeMap<&'static str, Vec<PaymentEvent>>,
    /// Monnet's.
    pub calls: Vec<Call>,
    /// One for each subscription that OneKey made, however often its create was sent.
    pub checkouts: Vec<Call>,
    pub debits: Vec<Debit>,
    /// For each refund that the provider made, its id of the payment.
    pub credits: Vec<String>,
}

impl Evidence {
    pub fn add_stream(&mut self, name: &'static str, stream: Stream) {
        self.streams.insert(name, stream.subscriptions);
        self.payment_streams.insert(name, stream.payments);
    }
}

/// Events in the order of their arrival, with repeats. Those of schedules have no version to check,
/// and are left out.
#[derive(Debug, Clone, Default)]
pub struct Stream {
    pub subscriptions: Vec<Event>,
    pub payments: Vec<PaymentEvent>,
}

impl Extend<serde_json::Value> for Stream {
    fn extend<T: IntoIterator<Item = serde_json::Value>>(&mut self, events: T) {
        for event in events {
            if event["data"]["payment"].is_object() {
                self.payments.push(serde_json::from_value(event).unwrap());
            } else if !event["type"].as_str().unwrap().starts_with("schedule.") {
                self.subscriptions.push(serde_json::from_value(event).unwrap());
            }
        }
    }
}

#[derive(Debug, Clone)]
pub struct Delivery {
    pub tag: Tag,
    pub outcome: String,
}

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
pub struct Subscription {
    pub id: String,
    pub provider_id: Option<String>,
    /// Only creates have one.
    pub reference: Option<String>,
    pub status: StatusRank,
    pub version: u64,
    pub customer: Customer,
}

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
pub struct Customer {
    pub phone: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
pub struct Event {
    pub id: String,
    #[serde(rename = "type")]
    pub kind: String,
    pub data: EventData,
}

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
pub struct EventData {
    pub subscription: Subscription,
}

/// A create that reached the provider.
#[derive(Debug, Clone)]
pub struct Call {
    pub reference: String,
    /// `None` if it was refused, which the provider does while the number has an open request.
    pub provider_id: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Violation {
    Lost(Tag),
    KeptTwice(Tag),
    NotApplied { tag: Tag, outcome: String },
    WrongStatus { provider_id: String, expected: StatusRank, found: Vec<StatusRank> },
    TwoEventIds { subscription: String, ids: [String; 2] },
    Gap { stream: &'static str, subscription: String, versions: Vec<u64> },
    OutOfOrder { stream: &'static str, subscription: String, versions: Vec<u64> },
    Unannounced { stream: &'static str, subscription: String },
    EventWithoutChange { stream: &'static str, event: String },
    TwoOpenCreates { references: [String; 2] },
    CalledWhileOpen { reference: String },
    CalledTwice { reference: String },
    CreateLost { reference: String },
    CreateStuck { reference: String },
    PaymentLost { deposit: String },
    PaymentDoubled { deposit: String },
    PaymentUnannounced { stream: &'static str, deposit: String },
    RenewalLost { subscription: String },
    RenewalDoubled { subscription: String },
    PaidWithoutDebit { payment: String },
    RefundLost { payment: String },
    RefundDoubled { payment: String },
    RefundUnannounced { stream: &'static str, payment: String },
}

impl Violation {
    pub fn is_loss(&self) -> bool {
        matches!(
            self,
            Self::Lost(_)
                | Self::NotApplied { .. }
                | Self::Gap { .. }
                | Self::Unannounced { .. }
                | Self::CreateLost { .. }
                | Self::PaymentLost { .. }
                | Self::PaymentUnannounced { .. }
                | Self::RenewalLost { .. }
                | Self::PaidWithoutDebit { .. }
                | Self::RefundLost { .. }
                | Self::RefundUnannounced { .. }
        )
    }

    pub fn is_double(&self) -> bool {
        matches!(
            self,
            Self::KeptTwice(_)
                | Self::TwoEventIds { .. }
                | Self::TwoOpenCreates { .. }
                | Self::CalledWhileOpen { .. }
                | Self::CalledTwice { .. }
                | Self::PaymentDoubled { .. }
                | Self::RenewalDoubled { .. }
                | Self::RefundDoubled { .. }
        )
    }
}

impl Ledger {
    pub fn audit(&self, evidence: &Evidence) -> Vec<Violation> {
        let mut violations = checks::deliveries(self, evidence);
        violations.extend(checks::statuses(self, evidence));
        violations.extend(checks::event_ids(evidence));
        for (name, events) in &evidence.streams {
            violations.extend(checks::stream(name, events, &evidence.subscriptions));
        }
        violations.extend(checks::holds(evidence));
        violations.extend(checks::calls(evidence));
        violations.extend(checks::creates(self, evidence));
        violations.extend(deposits::payments(self, evidence));
        violations.extend(billing::renewals(self, evidence));
        violations.extend(billing::refunds(self, evidence));
        violations
    }

    pub fn accepted(&self) -> impl Iterator<Item = Tag> {
        (0..self.webhooks.len()).filter(|tag| self.webhooks[*tag].was_accepted())
    }

    pub fn slowest_answer(&self) -> Duration {
        self.accepted().map(|tag| self.webhooks[tag].took).max().unwrap_or_default()
    }
}
