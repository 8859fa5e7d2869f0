//! One kind of thing that needs attention, and its items.

use jiff::Timestamp;
use subgate_domain::{PaymentOrigin, SubscriptionId};
use subgate_store::{Paging, PaymentFilter};
use subgate_worker::Worker;

use crate::actions::button::Subject;
use crate::actions::subjects::{OnAccount, OnDelivery, OnPayment, OnSubscription};
use crate::actions::{self, Action, Offer, payments};
use crate::formatting::{Count, PaymentText};
use crate::problem::{Code, Problem};

pub const MAX_ITEMS: usize = 20;

#[derive(Default)]
pub struct Section {
    pub title: &'static str,
    pub advice: &'static str,
    pub items: Vec<Item>,
    /// There are more than are shown.
    pub is_cut: bool,
    /// The list that has them all.
    pub all: Option<String>,
    /// The buttons that act on all of its items.
    pub offers: Vec<Offer>,
    /// For the overview's banner. `None` if it is empty.
    pub summary: Option<String>,
}

impl Section {
    /// Sums it up by the number of its items. A section that is cut may know its `total`.
    pub fn counted(self, total: Option<u64>, one: &str, many: &str) -> Self {
        let shown = self.items.len() as u64;
        let summary = match total.filter(|total| *total > shown) {
            _ if !self.is_cut => shown.of(one, many),
            Some(total) => total.of(one, many),
            None => format!("at least {}", shown.of(one, many)),
        };
        Self { summary: (shown > 0).then_some(summary), ..self }
    }

    /// Sums it up by a few words about each item.
    pub fn listed(self, words: impl IntoIterator<Item = String>) -> Self {
        Self { summary: words.into_iter().reduce(|all, next| format!("{all} · {next}")), ..self }
    }
}

#[derive(Default)]
pub struct Item {
    pub name: String,
    pub link: Option<String>,
    pub note: String,
    pub at: Option<Timestamp>,
    pub causes: Vec<String>,
    pub offers: Vec<Offer>,
    /// Adds to `offers`. Asking the rules takes a read, which the overview does not need.
    pub target: Option<Target>,
    /// A subscription whose renewal may wait for a payment, which then adds its buttons too.
    pub blocked: Option<SubscriptionId>,
}

/// A subject's key. With it, the actions that the item's text asks for, where those are not all.
pub enum Target {
    Subscription(String, Vec<&'static Action>),
    Account(String, Vec<&'static Action>),
    Payment(String),
    Delivery(String),
}

impl Item {
    pub async fn find_offers(&mut self, worker: &Worker) -> Result<(), Problem> {
        if let Some(id) = self.blocked {
            self.offers.extend(offers_of_blocking_payment(worker, id).await?);
        }
        let found = match &self.target {
            None => return Ok(()),
            Some(Target::Subscription(key, only)) => {
                offers::<OnSubscription>(worker, key, Some(only)).await
            }
            Some(Target::Account(key, only)) => offers::<OnAccount>(worker, key, Some(only)).await,
            Some(Target::Payment(key)) => offers::<OnPayment>(worker, key, None).await,
            Some(Target::Delivery(key)) => offers::<OnDelivery>(worker, key, None).await,
        };
        match found {
            Ok(offers) => self.offers.extend(offers),
            // It was pruned since it was listed.
            Err(problem) if problem.code == Code::NotFound => {}
            Err(problem) => return Err(problem),
        }
        Ok(())
    }
}

async fn offers_of_blocking_payment(
    worker: &Worker,
    id: SubscriptionId,
) -> Result<Vec<Offer>, Problem> {
    let filter = PaymentFilter { subscription: Some(id), ..PaymentFilter::default() };
    let newest = worker.store().read().await?.payments(&filter, Paging::first(MAX_ITEMS)).await?;
    let mut renewals = newest.data.into_iter().filter(|it| it.origin == PaymentOrigin::Schedule);
    let Some(payment) = renewals.find(PaymentText::is_in_question) else { return Ok(Vec::new()) };
    let payment = OnPayment::new(worker, payment).await?;
    Ok([&payments::REFRESH, &payments::RESOLVE]
        .iter()
        .filter_map(|it| it.offer(&payment))
        .collect())
}

async fn offers<S: Subject>(
    worker: &Worker,
    key: &str,
    only: Option<&[&'static Action]>,
) -> Result<Vec<Offer>, Problem> {
    let subject = S::load(worker, key).await?;
    let is_wanted =
        |action: &&Action| only.is_none_or(|only| only.iter().any(|it| it.name == action.name));
    Ok(actions::all().filter(is_wanted).filter_map(|action| action.offer(&subject)).collect())
}
