//! A subscription together with what the rules must remember about it.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::schedule::read_stored;
use crate::{
    Checkout, FailureKind, Order, Origin, Periods, Phone, ProviderId, Rules, ScheduleRefusal,
    ScheduleState, ScheduleStatus, ScheduleTerms, Stall, Status, Subscription, SubscriptionId,
    Trial, after,
};

/// A stored subscription: what the API shows, and its internal state.
#[derive(Debug, Clone, PartialEq)]
pub struct Record {
    pub subscription: Subscription,
    pub workings: Workings,
}

/// A subscription's internal state. It is stored, and the API never shows it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Workings {
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub holds: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub failure_reported: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub erased: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub charge_type: Option<String>,
    /// As [`crate::Order::fiscal_cart`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fiscal_cart: Option<String>,
    /// The provider's id for the first authorisation of a charge, which later ones must name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first_authorization: Option<ProviderId>,
    #[serde(skip_serializing_if = "Option::is_none", deserialize_with = "read_stored")]
    pub schedule: Option<Box<ScheduleState>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stall: Option<Box<Stall>>,
    /// When its schedule's next charge would be skipped. `None` while a payment is awaited.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub too_late_at: Option<Timestamp>,
    /// Its periods until it has a schedule, which then keeps them. Read them with [`Self::periods`].
    #[serde(skip_serializing_if = "Periods::is_empty")]
    pub periods: Periods,
    /// The schedule that its create asked for, until the subscription turns active.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub planned_schedule: Option<Box<ScheduleTerms>>,
    /// The customer pays for the first period when they approve its create, and that period is not
    /// listed yet.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub paid_at_checkout: bool,
    /// The trial that the provider's checkout gives, until it is listed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trial: Option<Trial>,
    /// Where the provider charges: when the first payment failed since the last success.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub declined_at: Option<Timestamp>,
    /// Where the provider charges at a known interval: when its latest success was paid.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_paid_at: Option<Timestamp>,
    /// The subscription that it replaces, until it has taken over.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub predecessor: Option<SubscriptionId>,
    /// The subscription that has taken over from it, or is waiting to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub successor: Option<SubscriptionId>,
    /// When it began at the provider, as the latest import said.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub began_at: Option<Timestamp>,
    /// An import gave no charge type, so the first that is stated replaces it.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub charge_type_assumed: bool,
    /// An import put the merchant's id in `customer.id`, where the provider's would be.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub own_customer_id: bool,
    /// When an open request is abandoned.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lapses_at: Option<Timestamp>,
    /// Set during a create or a cancel. After this time by the store's clock, the calling process
    /// is assumed to have died.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub call_ends_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub attempt: Option<Box<Attempt>>,
    /// While only a trigger gave the status: the status that it has without triggers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub untriggered: Option<Status>,
    /// A report has named another customer, which is flagged only once.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub mismatch_reported: bool,
    /// The unknown status word that was flagged, so that it is flagged only once.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unknown_word: Option<String>,
    /// The time and status of the latest webhook, by the provider's clock.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub latest_webhook: Option<(Timestamp, Status)>,
    /// For each name in `details`, and each that was cleared, the newest report that included it.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub stamps: BTreeMap<String, Stamp>,
}

impl Workings {
    /// What a create's order says about its subscription.
    pub fn of_order(order: &Order) -> Self {
        Self {
            charge_type: order.charge_type.clone(),
            paid_at_checkout: order.checkout == Checkout::FirstPeriod,
            trial: order.trial,
            ..Self::default()
        }
    }

    pub fn periods(&self) -> &Periods {
        self.schedule.as_ref().map_or(&self.periods, |state| &state.periods)
    }

    pub(crate) fn periods_mut(&mut self) -> &mut Periods {
        self.schedule.as_mut().map_or(&mut self.periods, |state| &mut state.periods)
    }

    pub(crate) fn set_schedule(&mut self, state: ScheduleState) {
        self.schedule = Some(Box::new(state));
        (self.periods, self.planned_schedule) = (Periods::default(), None);
    }

    /// The other records that a rule may change together with this one.
    pub fn linked(&self) -> impl Iterator<Item = SubscriptionId> {
        self.predecessor.into_iter().chain(self.successor)
    }
}

/// How new a report is: first by its time, if it has one, and then by its status.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Stamp(pub Option<Timestamp>, pub Status);

/// The state of our create, for a subscription that subgate created.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Attempt {
    pub idempotency_key: Option<String>,
    /// A hash of the request, to tell a repeat from another use of the key. Erasure drops it.
    pub fingerprint: Option<String>,
    pub claims_reference: bool,
    /// How long to wait for the customer once the provider has the request.
    pub ttl: Duration,
    /// What the first caller was told, and so what a repeat is told.
    pub answer: Option<Answer>,
    pub resend: Option<Resend>,
    pub adoptable_until: Option<Timestamp>,
}

/// The result of a create, stored so that a repeated request gets the same one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Answer {
    Created,
    Failed(FailureKind),
}

/// The request, kept for as long as it may be sent again.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Resend {
    pub body: String,
    pub until: Timestamp,
    /// Set while it is being sent, by the store's clock.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub call_ends_at: Option<Timestamp>,
}

impl fmt::Debug for Resend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Resend").field("until", &self.until).finish_non_exhaustive()
    }
}

impl Record {
    /// Time for the last poll to run before a pending subscription is abandoned without it.
    const LAST_POLL_GRACE: Duration = Duration::from_secs(20);

    pub fn status(&self) -> Status {
        self.subscription.status
    }

    /// The status without what only a trigger gave.
    pub fn real_status(&self) -> Status {
        self.workings.untriggered.unwrap_or(self.status())
    }

    /// Whether it is active, or would be but for a trigger.
    pub fn may_be_active(&self) -> bool {
        self.status() == Status::Active || self.real_status() == Status::Active
    }

    pub(crate) fn may_have_schedule(&self) -> Result<(), ScheduleRefusal> {
        match self.status() {
            _ if self.subscription.stopped_at.is_some() => Err(ScheduleRefusal::Stopped),
            Status::Active if self.subscription.triggered => Err(ScheduleRefusal::Triggered),
            Status::Active => Ok(()),
            status => Err(ScheduleRefusal::NotActive(status)),
        }
    }

    pub fn phone(&self) -> Option<&Phone> {
        self.subscription.customer.phone.as_ref()
    }

    /// The provider's id for the customer, where a create or the provider stated one.
    pub fn provider_customer_id(&self) -> Option<&str> {
        let Subscription { customer, origin, .. } = &self.subscription;
        let is_reported = *origin == Origin::Provider && !self.workings.own_customer_id;
        let reported = || customer.id.as_deref().filter(|_| is_reported);
        customer.provider_id.as_deref().or_else(reported)
    }

    /// As [`Self::provider_customer_id`], unless that is only a spelling of the phone.
    pub fn non_phone_customer_id(&self) -> Option<&str> {
        self.provider_customer_id().filter(|id| {
            let digits: String = id.matches(|c: char| c.is_ascii_digit()).collect();
            self.phone().is_none_or(|phone| !digits.ends_with(phone.national()))
        })
    }

    pub fn attempt(&self) -> Option<&Attempt> {
        self.workings.attempt.as_deref()
    }

    pub fn resend(&self) -> Option<&Resend> {
        self.attempt()?.resend.as_ref()
    }

    /// The `reference`, where no other create on the account may use it.
    pub fn claimed_reference(&self) -> Option<&str> {
        self.subscription
            .reference
            .as_deref()
            .filter(|_| self.attempt().is_some_and(|a| a.claims_reference))
    }

    /// Whether a reply may still give it a provider id.
    pub fn is_in_flight(&self) -> bool {
        self.status() == Status::Creating || self.resend().is_some()
    }

    /// Whether a notice with an unknown id may turn out to be about it.
    pub fn is_unsettled(&self) -> bool {
        self.is_in_flight() || self.attempt().is_some_and(|a| a.adoptable_until.is_some())
    }

    /// The phone that its schedule debits, unless that has ended.
    pub fn scheduled_phone(&self) -> Option<&Phone> {
        let schedule = self.workings.schedule.as_ref()?;
        self.phone().filter(|_| schedule.status() != ScheduleStatus::Ended)
    }

    /// The next time at which one of its waits runs out, apart from the wait for a call.
    pub(crate) fn end_of_waits(&self, rules: &Rules) -> Option<Timestamp> {
        self.resend().map(|resend| resend.until).into_iter().chain(self.abandon_at(rules)).min()
    }

    pub(crate) fn abandon_at(&self, rules: &Rules) -> Option<Timestamp> {
        let lapses_at = self.workings.lapses_at?;
        match self.status() {
            Status::Pending if rules.polls() => {
                Some(after(lapses_at, rules.timeout + Self::LAST_POLL_GRACE))
            }
            Status::Pending | Status::Unknown => Some(lapses_at),
            _ => None,
        }
    }
}
