//! Asking a rule what it would do now. Nothing is written, and no writer is waited for.

use subgate_domain::{AccountName, Book, Charging, Payment, Record, Subscription, SubscriptionId};
use subgate_store::{Keys, StoreError};

use crate::Worker;

/// The rows that the rules about one subscription, payment or account need. They are read once,
/// and each rule gets a copy of its own.
pub struct DryRun {
    worker: Worker,
    records: Vec<Record>,
    payments: Vec<Payment>,
    charging: Vec<(AccountName, Charging)>,
}

impl DryRun {
    pub fn run<T>(&self, rule: impl FnOnce(&mut Book<'_>) -> T) -> T {
        rule(&mut self.book())
    }

    /// Whether the rule changes a subscription or a payment, or else why it refuses.
    pub fn changes<Refusal>(
        &self,
        rule: impl FnOnce(&mut Book<'_>) -> Result<(), Refusal>,
    ) -> Result<bool, Refusal> {
        let mut book = self.book();
        rule(&mut book)?;
        let changes = book.close();
        Ok(!changes.actions.is_empty() || !changes.payments.is_empty())
    }

    /// The subscription, and the open and active ones of the same customer.
    pub fn records(&self) -> &[Record] {
        &self.records
    }

    fn book(&self) -> Book<'_> {
        let mut book = Book::new(self.worker.rulebook(), self.worker.now());
        book.load(self.records.iter().cloned());
        book.load_payments(self.payments.iter().cloned());
        book.load_charging(self.charging.iter().cloned());
        book
    }
}

impl Worker {
    /// With the subscription as the rules see it. `None` if there is no such subscription.
    pub async fn dry_run_on_subscription(
        &self,
        id: SubscriptionId,
    ) -> Result<Option<(Subscription, DryRun)>, StoreError> {
        let Some(record) = self.record(id).await? else { return Ok(None) };
        let mut keys = Keys::default();
        keys.records.ids.push(id);
        keys.records.holders_of.extend(record.phone());
        keys.active_for.extend(record.phone());
        keys.live_for_customer_ids.extend(record.non_phone_customer_id());
        let dry_run = self.load_dry_run(&keys).await?;
        let subscription = dry_run.run(|book| Some(book.get(id)?.subscription.clone()));
        Ok(subscription.map(|subscription| (subscription, dry_run)))
    }

    pub async fn dry_run_on_payment(&self, payment: &Payment) -> Result<DryRun, StoreError> {
        let mut keys = Keys::default();
        keys.payments.push(&payment.provider_id);
        self.load_dry_run(&keys).await
    }

    pub async fn dry_run_on_accounts(&self) -> Result<DryRun, StoreError> {
        self.load_dry_run(&Keys::default()).await
    }

    async fn load_dry_run(&self, keys: &Keys<'_>) -> Result<DryRun, StoreError> {
        let rows = self.store().read().await?.load(keys, self.now()).await?;
        let (records, payments, charging) = (rows.records, rows.payments, rows.charging);
        Ok(DryRun { worker: self.clone(), records, payments, charging })
    }
}
