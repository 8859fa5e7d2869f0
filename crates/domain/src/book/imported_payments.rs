//! Comparing a row of a provider's report with its payment, and applying what it adds.

use super::Book;
use crate::input::Fault;
use crate::{
    AccountName, Amount, Outcome, Payment, PaymentId, PaymentOrigin, PaymentReport, PaymentStatus,
    RefundOrigin, RowOutcome, RowResult, Verdict, Warning,
};

/// Nothing says whether a file is older than that.
const LOWERED: &str = "it has been lowered before, so correct the payment if the file is newer";

impl Book<'_> {
    /// Adds a missing payment, or raises a known one. A row that contradicts it changes nothing.
    pub fn import_payment_row(&mut self, account: &AccountName, row: &PaymentReport) -> RowResult {
        let before = self.payment(account, &row.provider_id).cloned();
        let result = |outcome, payment: &Payment| RowResult {
            payment_id: Some(payment.id),
            ..RowResult::new(outcome, payment.subscription_id)
        };
        if let Some(known) = &before {
            let conflicts = self.contradictions(known, row);
            if !conflicts.is_empty() {
                return RowResult { conflicts, ..result(RowOutcome::Conflicting, known) };
            }
        }
        let refunded_amount = row.refunded_amount.filter(|amount| !amount.is_zero());
        let verdict =
            self.import_payment(account, &PaymentReport { refunded_amount, ..row.clone() });
        let after = self.payment(account, &row.provider_id);
        let Some(after) = after.filter(|_| verdict.outcome != Outcome::Parked) else {
            let message = "has a create under way; import the file again when that has ended";
            let conflicts = vec![Fault::new("subscription_provider_id", message)];
            return RowResult { conflicts, ..RowResult::new(RowOutcome::Conflicting, None) };
        };
        let changes = before.as_ref().map(|before| changes(before, after)).unwrap_or_default();
        let outcome = match before {
            None => RowOutcome::New,
            Some(_) if changes.is_empty() => RowOutcome::Unchanged,
            Some(_) => RowOutcome::Changed,
        };
        let warnings = self.row_warnings(row, after, before.is_none());
        RowResult { changes, warnings, ..result(outcome, after) }
    }

    /// Applies a row of the provider's own report. A payment that is new counts as created at its
    /// `paid_at`, so that it is listed with its month.
    pub(super) fn import_payment(
        &mut self,
        account: &AccountName,
        report: &PaymentReport,
    ) -> Verdict {
        let (known, now) = (self.payment(account, &report.provider_id), self.now);
        let (is_new, was_open) = (known.is_none(), known.is_none_or(|it| it.status.is_open()));
        self.apply_to_payment(account, report, |payment| {
            if let Some(time) = report.paid_at.filter(|time| is_new && *time < now) {
                (payment.id, payment.created_at) = (PaymentId::new(time), time);
            }
            payment.workings.undated |=
                is_new && report.paid_at.is_none() && !report.status.is_open();
            payment.workings.failed_in_import |= was_open && report.status == PaymentStatus::Failed;
            let whole = payment.amount.filter(|_| report.status == PaymentStatus::Refunded);
            payment.total_refunds(
                whole.max(report.refunded_amount),
                RefundOrigin::Import,
                &[],
                now,
            );
        })
    }

    fn contradictions(&self, known: &Payment, row: &PaymentReport) -> Vec<Fault> {
        let differs = |field, ours: &dyn ToString, theirs: &dyn ToString| {
            let (ours, theirs) = (ours.to_string(), theirs.to_string());
            Fault::new(field, format_args!("is {ours} here, and {theirs} in the file"))
        };
        let mut conflicts = Vec::new();
        // A row with no `amount` cannot tell that its refunds add up to the whole.
        let is_whole = row.refunded_amount.is_some() && row.refunded_amount == known.amount;
        let status = if is_whole { row.status.max(PaymentStatus::Refunded) } else { row.status };
        if status < known.status {
            conflicts.push(differs("status", &known.status, &row.status));
        } else if let Some(why) = self.why_not_raised(known, row.status) {
            let Fault { field, message } = differs("status", &known.status, &row.status);
            conflicts.push(Fault::new(field, format_args!("{message}; {why}")));
        }
        let amounts = known.amount.zip(row.amount).filter(|(ours, theirs)| ours != theirs);
        conflicts.extend(amounts.map(|(ours, theirs)| differs("amount", &ours, &theirs)));
        let units = known.currency.zip(row.currency).filter(|(ours, theirs)| ours != theirs);
        conflicts.extend(units.map(|(ours, theirs)| differs("currency", &ours, &theirs)));
        let refunds = known.refunded_amount.zip(row.refunded_amount);
        let refunds = refunds.filter(|(ours, theirs)| ours > theirs);
        conflicts.extend(refunds.map(|(ours, theirs)| differs("refunded_amount", &ours, &theirs)));
        let whole = known.amount.filter(|_| row.status == PaymentStatus::Refunded);
        let total = row.refunded_amount.or(whole).filter(|total| !total.is_zero());
        if let Some(total) = total.filter(|total| Some(*total) > known.refunded_amount)
            && known.workings.lowered
        {
            let ours = known.refunded_amount.unwrap_or(Amount::ZERO);
            let Fault { field, message } = differs("refunded_amount", &ours, &total);
            conflicts.push(Fault::new(field, format_args!("{message}; {LOWERED}")));
        }
        if let Some((amount, refunded)) = known.amount.zip(row.refunded_amount)
            && refunded > amount
        {
            let message = format_args!("is {refunded}, which is more than the {amount} paid");
            conflicts.push(Fault::new("refunded_amount", message));
        }
        let payer = known.subscription_id.and_then(|id| self.get(id));
        let payers = payer.and_then(|it| it.subscription.provider_id.as_ref());
        let payers = payers.zip(row.subscription.as_ref()).filter(|(ours, theirs)| ours != theirs);
        conflicts
            .extend(payers.map(|(ours, theirs)| differs("subscription_provider_id", ours, theirs)));
        conflicts
    }

    /// A file must not lead to a charge, undo a correction, or call money collected that was only
    /// reserved.
    fn why_not_raised(&self, known: &Payment, status: PaymentStatus) -> Option<&'static str> {
        let is_open_renewal = known.origin == PaymentOrigin::Schedule && known.status.is_open();
        match status {
            PaymentStatus::Failed if is_open_renewal => {
                Some("a failed renewal is charged again, so refresh or resolve it yourself")
            }
            _ if status >= PaymentStatus::Succeeded && self.is_uncaptured(known) => {
                Some("its capture was never sent")
            }
            _ if status > known.status && known.workings.lowered => Some(LOWERED),
            _ => None,
        }
    }

    fn row_warnings(&self, row: &PaymentReport, stored: &Payment, is_new: bool) -> Vec<Warning> {
        let account = &stored.account;
        let day = |time| self.rulebook.schedules_of(account).date_at(time);
        let days = row.paid_at.zip(stored.paid_at).map(|(theirs, ours)| (day(theirs), day(ours)));
        let charges = self.rulebook.of(account).charges.is_some();
        let payer = stored.subscription_id.and_then(|id| self.get(id));
        let first_order = payer.and_then(|record| record.subscription.reference.as_deref());
        [
            (
                is_new
                    && charges
                    && first_order != Some(row.provider_id.as_str())
                    && !row.provider_id.as_str().starts_with("sg"),
                "provider_id",
                "is not one of subgate's order numbers, so the row adds a payment; if subgate made \
                 this charge, use the column of the merchant's order number",
            ),
            (is_new && row.amount.is_none(), "amount", "is empty, so the payment is in no total"),
            (is_new && row.paid_at.is_none(), "paid_at", "is empty, so the payment is dated today"),
            (
                days.is_some_and(|(theirs, ours)| theirs != ours),
                "paid_at",
                "is another day than the stored one, which is kept",
            ),
            (
                row.subscription.is_some() && stored.subscription_id.is_none(),
                "subscription_provider_id",
                "names no subscription of this account; import that, and then this file again",
            ),
        ]
        .into_iter()
        .filter(|(applies, ..)| *applies)
        .map(|(_, field, message)| Warning::new(field, message))
        .collect()
    }
}

fn changes(before: &Payment, after: &Payment) -> Vec<Fault> {
    let values = |payment: &Payment| {
        let unit = payment.currency.map(|it| format!(" {it}")).unwrap_or_default();
        [
            ("status", Some(payment.status.to_string())),
            ("amount", payment.amount.map(|amount| format!("{amount}{unit}"))),
            ("paid_at", payment.paid_at.map(|time| time.to_string())),
            ("refunded_amount", payment.refunded_amount.map(|amount| amount.to_string())),
            ("subscription_id", payment.subscription_id.map(|id| id.to_string())),
        ]
    };
    let changes = values(after).into_iter().zip(values(before)).filter(|(new, old)| new != old);
    changes
        .filter_map(|((field, new), (_, old))| {
            let was = old.map(|old| format!("was {old}, and ")).unwrap_or_default();
            Some(Fault::new(field, format_args!("{was}is now {}", new?)))
        })
        .collect()
}
