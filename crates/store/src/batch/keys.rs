//! What a transaction loads.

use std::collections::HashSet;

use subgate_domain::{
    AccountName, ChargeKey, Delivery, DeliveryId, Notice, PaymentReport, Phone, ProviderId, Report,
    Row, Status, SubscriptionId,
};

use super::{Load, SinkKeys};
use crate::payments::select_payments;
use crate::sql::{key, sql, texts};
use crate::subscriptions::{numbers, select_records};
use crate::{Lane, Wanted};

/// A cancel needs only the newest of each charge type.
const MAX_ACTIVE_PER_NUMBER: usize = 100;

/// The rows that some operations may touch. Each operation adds its own.
#[derive(Debug, Default)]
pub struct Keys<'a> {
    pub records: Wanted<'a>,
    /// These numbers' newest subscriptions that are active, or would be but for a trigger.
    pub active_for: Vec<&'a Phone>,
    /// The subscriptions that have one of these as their scheduled phone.
    pub scheduled_for: Vec<&'a Phone>,
    /// As `scheduled_for`, for the phones of these subscriptions.
    pub scheduled_like: Vec<SubscriptionId>,
    /// These customer ids' newest open and active subscriptions. The ids are not phone numbers.
    pub live_for_customer_ids: Vec<&'a str>,
    /// Payments by their provider's id, with the subscriptions that they belong to.
    pub payments: Vec<&'a ProviderId>,
    /// The payments that these keys made.
    pub charge_keys: Vec<&'a ChargeKey>,
    /// Loads whether each of these deliveries is stored, and whether it is parked.
    pub deliveries: Vec<DeliveryId>,
    /// At most this many of a lane's tasks: those that have been due for longest.
    pub due_tasks: Vec<(Lane<'a>, usize)>,
    pub sinks: Vec<SinkKeys<'a>>,
}

impl<'a> Keys<'a> {
    /// Adds what the rules need to apply a delivery.
    pub fn delivery(&mut self, delivery: &'a Delivery) {
        let Delivery { id, account, notice, .. } = delivery;
        self.deliveries.push(*id);
        match notice {
            Notice::Subscription(report) => self.report(account, report),
            Notice::Payment(report) => self.payment(report),
            Notice::PaymentOperation { payment, .. } => self.payments.push(payment),
            Notice::Hint(hint) => self.records.provider_ids.extend(&hint.subscription),
            Notice::Routine { subscription, .. } => self.records.provider_ids.extend(subscription),
            Notice::UnknownStatus { subscription, .. } => {
                self.records.provider_ids.push(subscription)
            }
            Notice::Unrecognised(_) | Notice::Unreadable(_) => {}
        }
    }

    pub fn report(&mut self, account: &'a AccountName, report: &'a Report) {
        self.records.provider_ids.push(&report.provider_id);
        match &report.customer.phone {
            Some(phone) => self.records.unsettled_for.push(phone),
            None => drop(self.records.in_flight_on.insert(account)),
        }
        if report.status == Status::Pending {
            self.records.holders_of.extend(&report.customer.phone);
        }
    }

    pub fn payment(&mut self, report: &'a PaymentReport) {
        self.records.provider_ids.extend(&report.subscription);
        self.records.claimed_references.extend(report.reference.as_deref());
        self.payments.push(&report.provider_id);
    }

    /// Adds what the rules need to begin a charge.
    pub fn charge(&mut self, key: &'a ChargeKey) {
        self.records.ids.push(key.subscription);
        self.charge_keys.push(key);
    }

    /// What a rule may look for after this load. See [`subgate_domain::Book::declare`].
    pub fn rows(&self) -> HashSet<Row> {
        let Self { records, active_for, scheduled_for, payments, .. } = self;
        let mut rows: HashSet<_> = records.ids.iter().copied().map(Row::Subscription).collect();
        rows.extend(records.provider_ids.iter().copied().cloned().map(Row::ProviderId));
        rows.extend(records.claimed_references.iter().map(|it| Row::Reference(it.to_string())));
        rows.extend(records.idempotency_keys.iter().map(|it| Row::IdempotencyKey(it.to_string())));
        rows.extend(records.holders_of.iter().copied().cloned().map(Row::Holder));
        rows.extend(records.in_flight_on.iter().copied().cloned().map(Row::InFlight));
        let numbers = records.unsettled_for.iter().chain(active_for).chain(scheduled_for);
        rows.extend(numbers.copied().cloned().map(Row::Number));
        rows.extend(payments.iter().copied().cloned().map(Row::Payment));
        rows
    }

    pub(super) fn select_records(&self, load: &mut Load<'_>) {
        self.records.select(load);
        if !self.active_for.is_empty() {
            // `|| ''` stops the planner from using the index of statuses.
            let newest = sql("id IN (SELECT id FROM
                (SELECT id, ROW_NUMBER() OVER (PARTITION BY phone ORDER BY id DESC) AS place
                 FROM subscriptions WHERE phone IN ? AND (status || '' = 'active' OR hidden_active = 1))
                AS selected WHERE place <= ?)");
            let phones = numbers(self.active_for.iter().copied());
            select_records(newest.bind(phones).bind(MAX_ACTIVE_PER_NUMBER), load);
        }
        crate::schedules::select_by_phone(&self.scheduled_for, &self.scheduled_like, load);
        for id in &self.live_for_customer_ids {
            let newest = sql("id IN (SELECT id FROM subscriptions
                WHERE (customer_id = ? OR provider_customer_id = ?)
                AND status || '' IN ('creating', 'unknown', 'pending', 'active')
                ORDER BY id || '' DESC LIMIT ?)");
            select_records(newest.bind(key(id)).bind(key(id)).bind(MAX_ACTIVE_PER_NUMBER), load);
        }
        if !self.charge_keys.is_empty() {
            let keyed = sql("payments WHERE charge_key IN ?").bind(texts(&self.charge_keys));
            select_payments(keyed, load);
        }
        if !self.payments.is_empty() {
            let ids = texts(self.payments.iter().map(|id| key(id.as_str())));
            let payers = sql("id IN (SELECT subscription_id FROM payments WHERE provider_id IN ?)");
            select_records(payers.bind(ids.clone()), load);
            select_payments(sql("payments WHERE provider_id IN ?").bind(ids), load);
        }
    }
}
