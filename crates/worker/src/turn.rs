//! One transaction: the store's writer and the domain's book, side by side.

use std::time::Duration;

use metrics::{Counter, counter};
use subgate_domain::{
    AccountName, Book, Changes, EventType, Notice, PaymentReport, Record, Report, Status,
    Subscription, SubscriptionId, after,
};
use subgate_store::{StoreError, Wanted, Writer};

use crate::Worker;

/// The jobs look for due tasks this often. Only a task due sooner needs to wake them.
pub(crate) const TASK_POLL: Duration = Duration::from_secs(1);

pub(crate) struct Turn<'w> {
    worker: &'w Worker,
    pub writer: Writer,
    pub book: Book<'w>,
}

/// What a set of notices can touch.
#[derive(Default)]
pub(crate) struct Mentions<'a> {
    payments: Vec<&'a PaymentReport>,
    wanted: Wanted<'a>,
}

impl<'a> Mentions<'a> {
    pub fn notice(&mut self, account: &'a AccountName, notice: &'a Notice) {
        match notice {
            Notice::Subscription(report) => self.report(account, report),
            Notice::Payment(report) => self.payment(report),
            Notice::Hint(hint) => self.wanted.provider_ids.extend(&hint.subscription),
            Notice::UnknownStatus { subscription, .. } => {
                self.wanted.provider_ids.push(subscription)
            }
            Notice::Unrecognised(_) | Notice::Unreadable(_) => {}
        }
    }

    pub fn report(&mut self, account: &'a AccountName, report: &'a Report) {
        self.wanted.provider_ids.push(&report.provider_id);
        match &report.customer.phone {
            Some(phone) => self.wanted.unsettled_for.push(phone),
            None => drop(self.wanted.in_flight_on.insert(account)),
        }
        if report.status == Status::Pending {
            self.wanted.holders_of.extend(&report.customer.phone);
        }
    }

    pub fn payment(&mut self, report: &'a PaymentReport) {
        self.wanted.provider_ids.extend(&report.subscription);
        self.wanted.claimed_references.extend(report.reference.as_deref());
        self.payments.push(report);
    }
}

impl Worker {
    pub(crate) async fn turn(&self) -> Result<Turn<'_>, StoreError> {
        let writer = self.store().write().await?;
        // The clock is read once the turn is ours, so that times follow the order of commits.
        Ok(Turn { worker: self, writer, book: Book::new(self.rulebook(), self.now()) })
    }

    /// A turn with one subscription loaded. `None` if there is no such subscription.
    pub(crate) async fn turn_on(&self, id: SubscriptionId) -> Result<Option<Turn<'_>>, StoreError> {
        let mut turn = self.turn().await?;
        let Some(record) = turn.writer.record(id).await? else { return Ok(None) };
        turn.book.load([record]);
        Ok(Some(turn))
    }

    pub(crate) async fn record(&self, id: SubscriptionId) -> Result<Option<Record>, StoreError> {
        self.store().read().await?.record(id).await
    }

    pub async fn subscription(
        &self,
        id: SubscriptionId,
    ) -> Result<Option<Subscription>, StoreError> {
        Ok(self.record(id).await?.map(|record| record.subscription))
    }
}

impl Turn<'_> {
    pub async fn load(&mut self, wanted: &Wanted<'_>) -> Result<(), StoreError> {
        self.book.load(self.writer.records(wanted).await?);
        Ok(())
    }

    pub async fn load_mentioned(&mut self, mentions: Mentions<'_>) -> Result<(), StoreError> {
        let Mentions { payments, mut wanted } = mentions;
        let ids: Vec<_> = payments.iter().map(|report| &report.provider_id).collect();
        let payments = self.writer.payments_named(&ids).await?;
        wanted.ids.extend(payments.iter().filter_map(|payment| payment.subscription_id));
        self.book.load_payments(payments);
        self.load(&wanted).await
    }

    /// Commits, and returns the subscription as the turn left it.
    pub async fn commit_showing(self, id: SubscriptionId) -> Result<Subscription, StoreError> {
        let subscription = self.book.record(id).subscription.clone();
        self.commit().await.map(|()| subscription)
    }

    /// Saves what the book changed, and then lets go any notices that were waiting for that.
    pub async fn commit(self) -> Result<(), StoreError> {
        let worker = self.worker;
        for account in &self.commit_without_unparking().await?.landed {
            // The sweep would come to them within seconds, so a failure here loses nothing.
            if let Err(error) = worker.unpark(Some(account)).await {
                tracing::warn!(%account, %error, "parked deliveries must wait for the next sweep");
            }
        }
        Ok(())
    }

    /// Commits a turn that cannot have ended a create.
    pub async fn commit_without_unparking(self) -> Result<Changes, StoreError> {
        let Self { worker, mut writer, book } = self;
        let soon = after(book.now(), TASK_POLL);
        let changes = book.close();
        writer.save(&changes).await?;
        writer.commit().await?;
        if changes.tasks.iter().any(|task| task.due_at.is_some_and(|due_at| due_at <= soon)) {
            worker.tasks_due().send_replace(());
        }
        for event in &changes.events {
            if let (EventType::Subscription(status), Some(subscription)) =
                (event.kind, &event.data.subscription)
            {
                transitions_total(&subscription.account, status).increment(1);
            }
        }
        Ok(changes)
    }
}

pub(crate) fn transitions_total(account: &AccountName, status: Status) -> Counter {
    counter!("subgate_transitions_total", "account" => account.shared(), "status" => status.as_str())
}
