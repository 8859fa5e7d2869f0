//! Renewals and their refunds, checked against the money that the provider moved.

use std::collections::{BTreeMap, HashSet};

use serde::Deserialize;

use super::{Evidence, Ledger, Violation};

/// Money that the provider took for a charge.
#[derive(Debug, Clone)]
pub struct Debit {
    /// The provider's id of its subscription.
    pub subscription: String,
    /// The `provider_id` of its payment.
    pub order: String,
}

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
pub struct Refund {
    pub status: String,
}

/// Each schedule is debited once, and no renewal is shown as paid without its debit.
pub fn renewals(ledger: &Ledger, evidence: &Evidence) -> Vec<Violation> {
    let mut debits: BTreeMap<_, _> = ledger.schedules.iter().map(|each| (each, 0)).collect();
    for debit in &evidence.debits {
        *debits.entry(&debit.subscription).or_default() += 1;
    }
    let wrong = debits.into_iter().filter_map(|(subscription, count)| {
        let subscription = subscription.clone();
        match count {
            0 => Some(Violation::RenewalLost { subscription }),
            1 => None,
            _ => Some(Violation::RenewalDoubled { subscription }),
        }
    });
    let orders: HashSet<_> = evidence.debits.iter().map(|debit| &debit.order).collect();
    let invented = (evidence.payments.iter())
        .filter(|each| each.origin == "schedule" && each.status == "succeeded")
        .filter(|each| !orders.contains(&each.provider_id))
        .map(|each| Violation::PaidWithoutDebit { payment: each.provider_id.clone() });
    wrong.chain(invented).collect()
}

/// A payment has one refund key. If that was accepted, or either side knows of a refund, then the
/// provider made one, the payment lists it once, and every stream announces it.
pub fn refunds(ledger: &Ledger, evidence: &Evidence) -> Vec<Violation> {
    // For each payment, how many refunds the provider made and how many the gateway lists.
    let mut counts: BTreeMap<_, _> = ledger.refunds.iter().map(|each| (each, (0, 0))).collect();
    for payment in &evidence.credits {
        counts.entry(payment).or_default().0 += 1;
    }
    for payment in evidence.payments.iter().filter(|each| !each.refunds.is_empty()) {
        counts.entry(&payment.provider_id).or_default().1 += made(&payment.refunds);
    }
    let mut violations = Vec::new();
    for (payment, (credited, listed)) in &counts {
        let payment = (*payment).clone();
        if *credited > 1 || *listed > 1 {
            violations.push(Violation::RefundDoubled { payment });
        } else if *credited == 0 || *listed == 0 {
            violations.push(Violation::RefundLost { payment });
        }
    }
    for (stream, events) in &evidence.payment_streams {
        let shown = events.iter().map(|event| &event.data.payment);
        let announced: HashSet<_> =
            shown.filter(|each| made(&each.refunds) > 0).map(|each| &each.provider_id).collect();
        let silent = evidence.credits.iter().filter(|payment| !announced.contains(payment));
        violations.extend(
            silent.map(|payment| Violation::RefundUnannounced { stream, payment: payment.clone() }),
        );
    }
    violations
}

fn made(refunds: &[Refund]) -> usize {
    refunds.iter().filter(|refund| refund.status == "succeeded").count()
}
