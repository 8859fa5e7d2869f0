//! Whether an active subscription is being paid for, in a word or two.

use subgate_domain::{AttentionCode, Payment, PaymentStatus, ScheduleStatus, Status, Subscription};

use crate::formatting::{HasTone, PaymentText, Terms, status_words};

/// The newest payments that a list reads for each row.
pub const RECENT_PAYMENTS: usize = 10;

pub struct Billing {
    /// `None` where the status says it all.
    pub words: Option<&'static str>,
    /// The status has it too, so that an active subscription is green only while it pays.
    pub tone: &'static str,
    pub price: Option<String>,
}

impl Billing {
    /// `payments` are its newest, newest first.
    pub fn of(subscription: &Subscription, payments: &[Payment]) -> Self {
        let (words, tone) = match subscription.status {
            status if status.is_live() && subscription.stopped_at.is_some() => {
                (Some("stopped"), "quiet")
            }
            Status::Active => {
                let (words, tone) = state(subscription, payments);
                (Some(words), tone)
            }
            status => (None, status.tone()),
        };
        let last_sum = || Some(format!("{} last time", payments.first()?.sum()?));
        Self { words, tone, price: subscription.price().or_else(last_sum) }
    }
}

fn state(subscription: &Subscription, payments: &[Payment]) -> (&'static str, &'static str) {
    let latest = payments.first().map(|payment| payment.status);
    let has_paid = payments.iter().any(|payment| payment.status >= PaymentStatus::Succeeded);
    let has = |code| subscription.attention.iter().any(|entry| entry.code == code);
    let schedule = subscription.schedule.as_ref();
    match (schedule.map(|schedule| schedule.status), latest) {
        (_, Some(PaymentStatus::Unknown)) => ("charge unanswered", "warn"),
        _ if has(AttentionCode::RenewalBlocked) => ("renewal blocked", "warn"),
        _ if has(AttentionCode::PeriodSkipped) => ("period skipped", "warn"),
        _ if payments.iter().any(|it| !it.attention.is_empty()) => ("check a payment", "warn"),
        (
            Some(
                status
                @ (ScheduleStatus::PastDue | ScheduleStatus::Unpaid | ScheduleStatus::Paused),
            ),
            _,
        ) => (status_words(status), status.tone()),
        _ if subscription.cancel_on.is_some() => ("cancel planned", "quiet"),
        (Some(ScheduleStatus::Ended), _) => ("schedule ended", "quiet"),
        (_, Some(PaymentStatus::Pending)) => ("charge pending", "waiting"),
        (_, Some(PaymentStatus::Refunded)) => ("refunded", "quiet"),
        (_, Some(PaymentStatus::ChargedBack)) => ("charged back", "bad"),
        (_, Some(PaymentStatus::Succeeded)) => ("paid", "good"),
        _ if schedule.is_some_and(|schedule| schedule.paid_through.is_some()) => ("paid", "good"),
        (_, Some(PaymentStatus::Failed)) if has_paid || payments.len() >= RECENT_PAYMENTS => {
            ("last charge failed", "warn")
        }
        (_, Some(PaymentStatus::Failed)) => ("not paid", "bad"),
        (Some(_), None) if subscription.access.is_some_and(|it| it.granted) => ("free", "waiting"),
        (_, None) => ("no payment yet", "quiet"),
    }
}
