//! What only programs written for an earlier release need. subgate itself uses none of it.

use jiff::Timestamp;

use crate::{
    AccountName, Amount, Book, Currency, Failure, PaymentReport, PaymentStatus, Record, Report,
    Rules, SubscriptionId, Verdict,
};

/// The item of the deprecated `Changes::late_amounts`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct LateAmount {
    pub account: AccountName,
    pub settled_at: Timestamp,
    pub status: PaymentStatus,
    pub amount: Amount,
    pub currency: Currency,
}

impl Book<'_> {
    /// Applies a report's status and amounts.
    #[deprecated(since = "0.3.0", note = "use `deliver` or `payment_looked_up`")]
    pub fn pay(&mut self, account: &AccountName, report: &PaymentReport) -> Verdict {
        self.apply_to_payment(account, report, |_| {})
    }

    #[deprecated(since = "0.3.0", note = "use `cancel_answered`")]
    pub fn cancel_succeeded(&mut self, id: SubscriptionId, reply: &Report) {
        self.cancel_answered(id, self.record(id).workings.call_ends_at, Ok(reply));
    }

    #[deprecated(since = "0.3.0", note = "use `cancel_answered`")]
    pub fn cancel_failed(&mut self, id: SubscriptionId, failure: &Failure) {
        self.cancel_answered(id, self.record(id).workings.call_ends_at, Err(failure));
    }
}

impl Record {
    /// The next time at which one of its waits runs out.
    #[deprecated(since = "0.3.0", note = "a `Book` schedules the deadline task")]
    pub fn deadline(&self, rules: &Rules) -> Option<Timestamp> {
        self.workings.call_ends_at.into_iter().chain(self.end_of_waits(rules)).min()
    }
}
