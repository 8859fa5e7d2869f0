//! The check that each of OneKey's deposits, and each debit of a renewal, becomes one payment with
//! one event.

use std::collections::{BTreeMap, HashMap, HashSet};

use serde::Deserialize;

use super::{Evidence, Ledger, Refund, Tag, Violation};

/// A deposit that a webhook named.
#[derive(Debug, Clone)]
pub struct Deposit {
    pub id: String,
    /// The provider's id of its subscription.
    pub subscription: String,
    pub tag: Tag,
}

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
pub struct Payment {
    pub provider_id: String,
    pub subscription_id: Option<String>,
    pub status: String,
    pub origin: String,
    pub refunds: Vec<Refund>,
}

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
pub struct PaymentEvent {
    pub id: String,
    #[serde(rename = "type")]
    pub kind: String,
    pub data: PaymentEventData,
}

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
pub struct PaymentEventData {
    pub payment: Payment,
}

/// Each debit, and each deposit whose webhook was answered 200, is one succeeded payment of its
/// subscription, and every stream announces it under the same event id.
pub fn payments(ledger: &Ledger, evidence: &Evidence) -> Vec<Violation> {
    let named = ledger.deposits.iter().filter(|each| ledger.webhooks[each.tag].was_accepted());
    let mut deposits: BTreeMap<_, _> = named.map(|each| (&each.id, &each.subscription)).collect();
    deposits.extend(evidence.debits.iter().map(|each| (&each.order, &each.subscription)));
    let provider_ids: HashMap<_, _> =
        evidence.subscriptions.iter().map(|each| (&each.id, each.provider_id.as_ref())).collect();
    let mut violations = Vec::new();
    for (deposit, subscription) in deposits {
        let is_right = |payment: &&Payment| {
            let payer = payment.subscription_id.as_ref().and_then(|id| *provider_ids.get(id)?);
            payment.status == "succeeded" && payer == Some(subscription)
        };
        let stored: Vec<_> =
            evidence.payments.iter().filter(|each| each.provider_id == *deposit).collect();
        if !stored.iter().any(is_right) {
            violations.push(Violation::PaymentLost { deposit: deposit.clone() });
        }
        let mut event_ids = HashSet::new();
        for (stream, events) in &evidence.payment_streams {
            let announces = |event: &&PaymentEvent| {
                event.kind == "payment.succeeded" && event.data.payment.provider_id == *deposit
            };
            let ids: Vec<_> = events.iter().filter(announces).map(|event| &event.id).collect();
            if ids.is_empty() {
                violations.push(Violation::PaymentUnannounced { stream, deposit: deposit.clone() });
            }
            event_ids.extend(ids);
        }
        if stored.len() > 1 || event_ids.len() > 1 {
            violations.push(Violation::PaymentDoubled { deposit: deposit.clone() });
        }
    }
    violations
}
