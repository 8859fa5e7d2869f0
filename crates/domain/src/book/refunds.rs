//! A payment's list of refunds. A provider reports either each refund, or their total.
//!
//! `refunded_amount` is always the sum of the refunds that succeeded. A total that is higher than
//! that sum adds an entry for the difference, which gives way when the refunds in it are named.

use jiff::Timestamp;
use serde_json::{Value, json};

use super::attention::AttentionReason;
use crate::RefundStatus::{Failed, Pending, Succeeded};
use crate::{
    AccountName, Amount, AttentionCode, Payment, PaymentError, PaymentRefund, PaymentReport,
    PaymentStatus, Refund, RefundId, RefundOrigin, RefundReport, RefundStatus, Retry,
};

/// The error code of a refund that the provider took back after it had completed it.
const REVERSED: &str = "reversed";

impl Payment {
    /// Applies the newest report of one refund.
    pub(super) fn record_refund(&mut self, report: &Refund, asked_at: Timestamp, now: Timestamp) {
        let known = self.workings.refunds.get(&report.provider_id).cloned();
        if known.as_ref().is_some_and(|(known_at, _)| *known_at > asked_at) {
            return;
        }
        let (known, mut report) = (known.map(|(_, known)| known), report.clone());
        report.amount = report.amount.map(|amount| self.in_own_currency(amount));
        let index = self.entry_for(&report, now);
        // A refund's amount does not change, and a provider may state it only in some statuses.
        report.amount = report.amount.or(self.refunds[index].amount);
        // A report that says nothing new does not undo a person's correction.
        if known.as_ref() != Some(&report) {
            let was_completed = known.is_some_and(|known| known.completed == Some(true));
            self.flag_refund(&report, was_completed);
            let PaymentRefund { id, origin, amount, .. } = self.refunds[index];
            if let Some(asked) =
                amount.filter(|_| origin == RefundOrigin::Api && amount != report.amount)
            {
                self.flag(&AttentionReason::RefundAmountMismatch { refund: id, asked });
            }
            self.update_entry(index, &report, was_completed, now);
        }
        self.workings.refunds.insert(report.provider_id.clone(), (asked_at, report));
        let shown = self.reported_refunds().map(|Refund { provider_id, provider_status, amount, .. }| {
            json!({"refund_id": provider_id, "status": provider_status, "amount": amount})
        });
        let shown: Value = shown.collect();
        self.details.insert("refunds".to_owned(), shown);
    }

    /// The index of the reported refund. One that is listed with no provider's id yet is taken to
    /// be the same if its amount is, or if subgate asked for it and the report has no amount.
    fn entry_for(&mut self, report: &Refund, now: Timestamp) -> usize {
        let id = Some(report.provider_id.clone());
        let is_same = |it: &PaymentRefund| {
            let fits =
                report.amount.map_or(it.origin == RefundOrigin::Api, |sum| it.amount == Some(sum));
            it.provider_id.is_none() && it.status != Failed && !report.failed && fits
        };
        let named = self.refunds.iter().position(|refund| refund.provider_id == id);
        let index = named.or_else(|| self.refunds.iter().rposition(is_same)).unwrap_or_else(|| {
            self.refunds.push(PaymentRefund::new(RefundOrigin::Provider, Pending, now));
            self.refunds.len() - 1
        });
        self.refunds[index].provider_id = id;
        index
    }

    fn update_entry(&mut self, index: usize, report: &Refund, was_completed: bool, now: Timestamp) {
        let (status, entry) = (report.status(), &mut self.refunds[index]);
        let was_counted = entry.status == Succeeded;
        entry.amount = report.amount;
        if status == Pending && was_counted && !was_completed {
            return;
        }
        let error = (status == Failed).then(|| PaymentError {
            code: Some(if was_counted { REVERSED } else { &report.provider_status }.to_owned()),
            message: Some(format!("the provider says {}", report.provider_status)),
            retry: Retry::Unknown,
        });
        let id = entry.id;
        self.set_reported_status(id, status, error, now);
        if status == Succeeded && !was_counted {
            // A total that came while it was under way has counted it already.
            let is_twin =
                |it: &PaymentRefund| it.is_from_total() && it.id > id && it.amount == report.amount;
            if let Some(twin) = self.refunds.iter().position(is_twin) {
                self.refunds.remove(twin);
            }
        }
    }

    /// Flags a refund that has just been taken back, or just been completed with no amount.
    fn flag_refund(&mut self, report: &Refund, was_completed: bool) {
        let (refund, word) = (report.provider_id.clone(), report.provider_status.clone());
        let no_amount = AttentionReason::RefundWithoutAmount(refund.clone());
        if report.amount.is_some() {
            self.attention.retain(|entry| *entry != no_amount.entry());
        }
        match (was_completed, report.completed) {
            (false, Some(true)) if report.amount.is_none() => self.flag(&no_amount),
            (true, Some(false)) => self.flag(&AttentionReason::RefundReversed { refund, word }),
            _ => {}
        }
    }

    /// Whoever asked for a refund has had their answer, so a failure that comes later is flagged.
    fn set_reported_status(
        &mut self,
        id: RefundId,
        status: RefundStatus,
        error: Option<PaymentError>,
        at: Timestamp,
    ) {
        let Some(entry) = self.refunds.iter_mut().find(|refund| refund.id == id) else { return };
        // One that the provider itself had called complete is flagged as reversed.
        let is_flagged = entry.status == Succeeded
            && self.attention.iter().any(|it| it.code == AttentionCode::ConflictingReports);
        let is_news = entry.origin == RefundOrigin::Api && entry.status != Failed && !is_flagged;
        self.workings.lowered |= (entry.status, status) == (Succeeded, Failed);
        entry.set_status(status, error, at);
        if is_news && status == Failed {
            self.flag(&AttentionReason::RefundFailed(id));
        }
    }

    /// Applies what a look-up lists about the refunds that subgate asked for. The others count
    /// through the report's total.
    pub(super) fn take_listed_refunds(&mut self, report: &PaymentReport, now: Timestamp) {
        for listed in &report.listed_refunds {
            let Some(id) = self.requested_as(listed) else { continue };
            let Some((entry, _)) = self.requested_refund(|refund| refund.id == id) else {
                continue;
            };
            let RefundReport { provider_id, status, at, error, .. } = listed.clone();
            entry.provider_id = provider_id.or(entry.provider_id.take());
            if entry.status == Succeeded && status != Failed {
                continue;
            }
            self.set_reported_status(id, status, error, at.unwrap_or(now));
            // After a restore, a total may have counted it before its key was used again.
            if let Some(total) = report.refunded_amount.filter(|_| status == Succeeded) {
                self.trim_refunds(self.refunded_amount.map_or(total, |known| known.max(total)));
            }
        }
    }

    fn requested_as(&self, listed: &RefundReport) -> Option<RefundId> {
        let requests = self.workings.requested_refunds.iter();
        let mut same = requests.filter(|request| {
            let provider_id = self.refund(request.id).and_then(|it| it.provider_id.as_ref());
            listed.number.as_ref() == Some(&request.number)
                || provider_id.is_some_and(|id| listed.provider_id.as_ref() == Some(id))
        });
        same.next().map(|request| request.id)
    }

    /// Sets `refunded_amount` to at least `total`, and makes the payment `refunded` once that is
    /// the whole amount. `listed` are the refunds whose own status came with the total.
    pub(super) fn total_refunds(
        &mut self,
        total: Option<Amount>,
        origin: RefundOrigin,
        listed: &[RefundReport],
        now: Timestamp,
    ) {
        if self.status < PaymentStatus::Succeeded {
            self.refunded_amount = self.refunded_sum();
            return;
        }
        // OneKey may flag a deposit as refunded after a partial refund, so its refunds count first.
        let has_amounts =
            self.reported_refunds().any(|it| it.status() == Succeeded && it.amount.is_some());
        let mut errors = self.refunds.iter().filter_map(|refund| refund.error.as_ref());
        let is_reversed = errors.any(|error| error.code.as_deref() == Some(REVERSED));
        let is_whole = self.status == PaymentStatus::Refunded && !has_amounts && !is_reversed;
        if let Some(total) = total.max(self.amount.filter(|_| is_whole)) {
            self.raise_refunds(total, origin, listed, now);
        }
        if let Some(amount) = self.amount {
            self.trim_refunds(amount);
        }
        self.refunded_amount = self.refunded_sum();
        let nothing_remains = self.remaining_amount().is_some_and(Amount::is_zero);
        if self.status == PaymentStatus::Succeeded
            && self.refunded_amount.is_some()
            && nothing_remains
        {
            self.status = PaymentStatus::Refunded;
        }
    }

    /// A rise of the total is first put down to the refunds that are under way or have no amount.
    fn raise_refunds(
        &mut self,
        total: Amount,
        origin: RefundOrigin,
        listed: &[RefundReport],
        now: Timestamp,
    ) {
        // A list that lacks one of ours shows that another refund has raised the total, unless the
        // provider has only left out our number.
        let must_equal = !listed.is_empty();
        let listed: Vec<_> = listed.iter().filter_map(|it| self.requested_as(it)).collect();
        let mut rise =
            self.in_own_currency(total.less(self.refunded_sum().unwrap_or(Amount::ZERO)));
        for refund in self.refunds.iter_mut().filter(|refund| !listed.contains(&refund.id)) {
            let amount = refund.amount.unwrap_or(rise);
            let fits = if must_equal { amount == rise } else { amount <= rise };
            if refund.is_uncounted() && fits && !rise.is_zero() {
                refund.amount = Some(amount);
                refund.set_status(Succeeded, None, now);
                rise = rise.less(amount);
            }
        }
        if !rise.is_zero() {
            let new = PaymentRefund::new(origin, Succeeded, now);
            self.refunds.push(PaymentRefund { amount: Some(rise), ..new });
        }
    }

    /// Lowers the entries that came from a total, newest first, until the sum is at most `limit`.
    fn trim_refunds(&mut self, limit: Amount) {
        let mut excess = self.refunded_sum().map_or(Amount::ZERO, |sum| sum.less(limit));
        for refund in self.refunds.iter_mut().rev().filter(|refund| refund.is_from_total()) {
            let amount = refund.amount.unwrap_or(Amount::ZERO);
            (refund.amount, excess) = (Some(amount.less(excess)), excess.less(amount));
        }
        self.refunds.retain(|it| !(it.is_from_total() && it.amount.is_some_and(Amount::is_zero)));
    }

    pub(super) fn refunded_sum(&self) -> Option<Amount> {
        let succeeded = self.refunds.iter().filter(|refund| refund.status == Succeeded);
        Amount::total(succeeded.filter_map(|it| it.amount)).map(|sum| self.in_own_currency(sum))
    }

    /// The statuses that its refunds did not have in `known`.
    pub(super) fn new_refund_statuses(
        &self,
        known: Option<&Self>,
    ) -> Vec<(AccountName, RefundOrigin, RefundStatus)> {
        let is_new = |refund: &&PaymentRefund| {
            let mut earlier = known.into_iter().flat_map(Self::announced_refunds);
            !earlier.any(|it| (it.id, it.status) == (refund.id, refund.status))
        };
        let new = self.announced_refunds().filter(is_new);
        new.map(|refund| (self.account.clone(), refund.origin, refund.status)).collect()
    }

    /// Gives a payment that an earlier version stored its `paid_at` and its `refunds`.
    pub fn upgrade(&mut self) {
        if self.status < PaymentStatus::Succeeded || self.paid_at.is_some() {
            return;
        }
        let whole = self.amount.filter(|_| self.status == PaymentStatus::Refunded);
        self.refunded_amount = self.refunded_amount.or(whole);
        let webhook = self.workings.latest_webhook.filter(|(_, status)| {
            *status == PaymentStatus::Succeeded && self.refunded_amount.is_none()
        });
        self.paid_at = Some(webhook.map_or(self.created_at, |(time, _)| time));
        for (asked_at, report) in self.workings.refunds.values_mut() {
            report.failed = matches!(report.provider_status.as_str(), "REJECTED" | "CANCELLED");
            let at = self.updated_at.min(*asked_at);
            self.refunds.push(PaymentRefund {
                amount: report.amount,
                provider_id: Some(report.provider_id.clone()),
                ..PaymentRefund::new(RefundOrigin::Provider, report.status(), at)
            });
        }
        if let Some(total) = self.refunded_amount {
            self.raise_refunds(total, RefundOrigin::Provider, &[], self.updated_at);
        }
        for (position, refund) in self.refunds.iter_mut().enumerate() {
            refund.id = RefundId::nth_of(self.id, position);
        }
    }

    pub(super) fn unknown_refund_word(&self) -> Option<String> {
        let refund = self.reported_refunds().find(|refund| refund.completed.is_none())?;
        Some(refund.provider_status.clone())
    }

    fn reported_refunds(&self) -> impl Iterator<Item = &Refund> {
        self.workings.refunds.values().map(|(_, refund)| refund)
    }

    fn in_own_currency(&self, amount: Amount) -> Amount {
        self.currency.and_then(|currency| amount.in_currency(currency).ok()).unwrap_or(amount)
    }
}

impl Refund {
    fn status(&self) -> RefundStatus {
        match self.completed {
            Some(true) => Succeeded,
            _ if self.failed => Failed,
            _ => Pending,
        }
    }
}
