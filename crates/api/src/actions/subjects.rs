//! What buttons act on: a subscription, a payment, an account, a delivery or a bare key.

use std::fmt::{self, Display};
use std::str::FromStr;

use jiff::tz::TimeZone;
use subgate_domain::{
    AccountName, Book, EventId, NotChargeable, Payment, Record, Subscription, SubscriptionId,
    Warning,
};
use subgate_store::{KeptDelivery, Paging, PaymentFilter};
use subgate_worker::{DryRun, Worker};

use super::button::{Facts, Subject};
use crate::formatting::{Masked, Moment, PaymentText, Terms, Text, joined, known, zone_of};
use crate::problem::Problem;

/// A key that is malformed was not made by one of our pages.
fn parse_key<T: FromStr>(key: &str) -> Result<T, Problem> {
    key.parse().map_err(|_| Problem::not_found("action"))
}

pub struct OnSubscription {
    pub worker: Worker,
    pub id: SubscriptionId,
    pub subscription: Subscription,
    pub dry_run: DryRun,
}

impl OnSubscription {
    pub async fn find(worker: &Worker, id: SubscriptionId) -> Result<Self, Problem> {
        let (subscription, dry_run) = found(worker.dry_run_on_subscription(id).await?)?;
        Ok(Self { worker: worker.clone(), id, subscription, dry_run })
    }

    pub fn record(&self) -> Record {
        self.dry_run.run(|book| book.record(self.id).clone())
    }

    /// The record as `rule` would leave it.
    pub fn after<T>(&self, rule: impl FnOnce(&mut Book<'_>) -> T) -> Record {
        self.dry_run.run(|book| {
            rule(book);
            book.record(self.id).clone()
        })
    }

    /// Those of an answer's warnings that it did not have before, in words.
    pub fn new_warnings(&self, warnings: &[Warning]) -> Option<String> {
        let new = warnings.iter().filter(|warning| !self.subscription.warnings.contains(warning));
        joined(new.map(|warning| Some(format!("Warning: {warning}."))))
    }

    /// Why subgate makes no charges for it, whatever its status.
    pub fn why_not_chargeable(&self) -> Option<NotChargeable> {
        let account = self.worker.accounts().get(self.subscription.account.as_str());
        account.map_or(Some(NotChargeable::Off), |it| it.can_charge(&self.record()).err())
    }

    pub fn zone(&self) -> TimeZone {
        zone_of(&self.worker, self.subscription.account.as_str())
    }
}

/// The worker answers `None` for a subscription that does not exist.
pub fn found<T>(subscription: Option<T>) -> Result<T, Problem> {
    subscription.ok_or_else(|| Problem::not_found("subscription"))
}

impl Subject for OnSubscription {
    async fn load(worker: &Worker, key: &str) -> Result<Self, Problem> {
        Self::find(worker, parse_key(key)?).await
    }

    fn key(&self) -> String {
        self.id.to_string()
    }

    fn home(&self) -> String {
        format!("/subscriptions/{}", self.id)
    }

    async fn facts(&self) -> Result<Facts, Problem> {
        let Self { worker, id, subscription, .. } = self;
        let filter = PaymentFilter { subscription: Some(*id), ..PaymentFilter::default() };
        let latest = worker.store().read().await?.payments(&filter, Paging::first(1)).await?.data;
        let latest = latest.first().map(|payment| {
            format!(
                "{} on {}, {}",
                payment.title(),
                payment.created_at.day_in(self.zone()),
                payment.status
            )
        });
        let own = known([
            ("Price", subscription.price()),
            ("Latest payment", latest),
            ("Status", Some(format!("{} on {}", subscription.status, subscription.account))),
            ("Id", Some(id.to_string())),
        ]);
        Ok([customer_facts(subscription), own].concat())
    }
}

fn customer_facts(subscription: &Subscription) -> Facts {
    let contact = subscription.full_name().and(subscription.masked_customer());
    known([
        ("Customer", Some(subscription.masked_name())),
        (if subscription.customer.phone.is_some() { "Phone" } else { "Customer id" }, contact),
        ("Email", subscription.customer.email.clone()),
        ("Reference", subscription.masked_reference()),
    ])
}

pub struct OnPayment {
    pub worker: Worker,
    pub payment: Payment,
    pub dry_run: DryRun,
}

impl OnPayment {
    pub async fn new(worker: &Worker, payment: Payment) -> Result<Self, Problem> {
        Ok(Self {
            worker: worker.clone(),
            dry_run: worker.dry_run_on_payment(&payment).await?,
            payment,
        })
    }

    pub fn payer(&self) -> Option<&Subscription> {
        let mut loaded = self.dry_run.records().iter().map(|record| &record.subscription);
        loaded.find(|payer| Some(payer.id) == self.payment.subscription_id)
    }
}

impl Subject for OnPayment {
    async fn load(worker: &Worker, key: &str) -> Result<Self, Problem> {
        let payment = worker.payment(parse_key(key)?).await?;
        Self::new(worker, payment.ok_or_else(|| Problem::not_found("payment"))?).await
    }

    fn key(&self) -> String {
        self.payment.id.to_string()
    }

    fn home(&self) -> String {
        format!("/payments/{}", self.payment.id)
    }

    async fn facts(&self) -> Result<Facts, Problem> {
        let Self { worker, payment, .. } = self;
        let own = vec![
            ("Payment", payment.title()),
            ("Created", payment.created_at.exact_in(zone_of(worker, payment.account.as_str()))),
            ("Status", format!("{} on {}", payment.status, payment.account)),
            ("Provider's id", payment.provider_id.to_string()),
        ];
        Ok([self.payer().map(customer_facts).unwrap_or_default(), own].concat())
    }
}

pub struct OnAccount {
    pub worker: Worker,
    pub name: AccountName,
    pub dry_run: DryRun,
}

impl Subject for OnAccount {
    async fn load(worker: &Worker, key: &str) -> Result<Self, Problem> {
        let account = worker.accounts().get(key).ok_or_else(|| Problem::not_found("account"))?;
        let (name, dry_run) = (account.name().clone(), worker.dry_run_on_accounts().await?);
        Ok(Self { worker: worker.clone(), name, dry_run })
    }

    fn key(&self) -> String {
        self.name.to_string()
    }

    fn home(&self) -> String {
        "/payments".to_owned()
    }

    async fn facts(&self) -> Result<Facts, Problem> {
        let provider =
            self.worker.accounts().get(self.name.as_str()).map(|it| it.provider().into());
        Ok(known([("Account", Some(self.key())), ("Provider", provider)]))
    }
}

pub struct OnDelivery {
    pub worker: Worker,
    pub kept: KeptDelivery,
}

impl Subject for OnDelivery {
    async fn load(worker: &Worker, key: &str) -> Result<Self, Problem> {
        let kept = worker.store().read().await?.delivery(parse_key(key)?).await?;
        Ok(Self {
            worker: worker.clone(),
            kept: kept.ok_or_else(|| Problem::not_found("delivery"))?,
        })
    }

    fn key(&self) -> String {
        self.kept.summary.id.to_string()
    }

    fn home(&self) -> String {
        format!("/deliveries/{}", self.kept.summary.id)
    }

    async fn facts(&self) -> Result<Facts, Problem> {
        let delivery = &self.kept.summary;
        let zone = zone_of(&self.worker, delivery.account.as_str());
        // The button's rule gives the reason for a replay that is refused.
        let replayed = self.worker.replay(delivery.id, true).await.ok().flatten().map(|it| {
            format!(
                "{}. {}",
                it.outcome,
                it.reason.as_deref().map(str::sentence).unwrap_or_default()
            )
        });
        Ok(known([
            ("Account", Some(delivery.account.to_string())),
            ("Received", Some(delivery.received_at.exact_in(zone))),
            ("Outcome", Some(delivery.outcome.to_string())),
            ("If replayed", replayed),
        ]))
    }
}

/// A subject that is known by its key alone. The page that lists it chooses its actions.
pub struct OnKey<K> {
    pub worker: Worker,
    pub key: K,
}

impl<K> OnKey<K> {
    pub fn new(worker: &Worker, key: K) -> Self {
        Self { worker: worker.clone(), key }
    }
}

impl<K: FromStr + Display + 'static> Subject for OnKey<K> {
    async fn load(worker: &Worker, key: &str) -> Result<Self, Problem> {
        Ok(Self::new(worker, parse_key(key)?))
    }

    fn key(&self) -> String {
        self.key.to_string()
    }

    fn home(&self) -> String {
        match self.key().parse() {
            Ok(Pair::<EventId, AccountName>(event, _)) => format!("/subscriptions?q={event}"),
            Err(()) => "/attention".to_owned(),
        }
    }

    async fn facts(&self) -> Result<Facts, Problem> {
        Ok(Facts::new())
    }
}

/// A key of two parts, written with a dot between them.
pub struct Pair<A, B>(pub A, pub B);

impl<A: Display, B: Display> Display for Pair<A, B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.0, self.1)
    }
}

impl<A: FromStr, B: FromStr> FromStr for Pair<A, B> {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let (first, second) = text.split_once('.').ok_or(())?;
        Ok(Self(first.parse().map_err(drop)?, second.parse().map_err(drop)?))
    }
}
