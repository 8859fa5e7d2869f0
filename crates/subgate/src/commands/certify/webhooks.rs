//! The webhooks that come during a run, and which of them are about its subscription.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use humantime::format_duration;
use jiff::Timestamp;
use serde::Deserialize;
use serde_json::Value;
use subgate_domain::{
    DeliveryId, Outcome, ProviderId, RefusedSender, Subscription, SubscriptionId,
};

use super::Account;
use super::assumptions::Check;
use super::run::{POLL, Run};
use crate::client::ClientError;
use crate::escape::Escaped;
use crate::stdout::print_note;

/// As the assumption `webhook_delay` says.
const USUAL_DELAY: Duration = Duration::from_secs(5);
/// A shorter id could be any number in a body.
const MIN_ID_CHARS: usize = 4;
/// An account in production may get many that are not ours.
const MAX_WEBHOOKS: usize = 1000;

#[derive(Deserialize)]
pub struct Webhook {
    pub id: DeliveryId,
    pub received_at: Timestamp,
    pub sender: Option<IpAddr>,
    pub outcome: Outcome,
    pub reason: Option<String>,
    subscription_id: Option<SubscriptionId>,
    triggered: bool,
    #[serde(rename = "body_masked")]
    pub body: Option<String>,
}

impl Webhook {
    pub fn mentions(&self, word: &str) -> bool {
        let ends_a_word = |c: char| !c.is_alphanumeric() && !"-_".contains(c);
        self.body.iter().flat_map(|body| body.split(ends_a_word)).any(|it| it == word)
    }

    /// Yandex Pay also reports the checkout's order, which says nothing of the subscription's id.
    pub fn reports_approval(&self) -> bool {
        !self.mentions("ORDER_STATUS_UPDATED")
    }

    fn was_read(&self) -> bool {
        !matches!(self.outcome, Outcome::Unrecognised | Outcome::Unreadable)
    }
}

pub struct Webhooks {
    subscription: SubscriptionId,
    /// The provider's ids for what the run has made.
    ids: BTreeSet<String>,
    /// All of the account's since the create, but those of other subscriptions.
    all: BTreeMap<DeliveryId, Webhook>,
    followed: BTreeSet<ProviderId>,
    /// The refusals from before the run, and then those that have been printed.
    refusals: Vec<RefusedSender>,
    new_refusals: BTreeSet<String>,
    /// One has been waited for in vain.
    missed_one: bool,
}

impl Webhooks {
    pub fn new(subscription: &Subscription, earlier_refusals: &[RefusedSender]) -> Self {
        let provider_id = subscription.provider_id.iter().map(ProviderId::to_string);
        Self {
            subscription: subscription.id,
            ids: provider_id.chain(subscription.reference.clone()).collect(),
            all: BTreeMap::new(),
            followed: BTreeSet::new(),
            refusals: earlier_refusals.to_vec(),
            new_refusals: BTreeSet::new(),
            missed_one: false,
        }
    }

    /// Makes the webhooks that name `id` ours.
    pub fn claim(&mut self, id: &ProviderId) {
        self.ids.insert(id.to_string());
    }

    pub fn any_came(&self) -> bool {
        self.own().next().is_some()
    }

    /// An id under `field` of a webhook. Each is given once.
    pub fn next_named(&mut self, field: &str) -> Option<ProviderId> {
        let named = self.all.values().filter_map(|webhook| {
            let body: Value = serde_json::from_str(webhook.body.as_ref()?).ok()?;
            body.get(field).filter(|id| !id.is_null())?.to_string().trim_matches('"').parse().ok()
        });
        named.into_iter().find(|id: &ProviderId| self.followed.insert(id.clone()))
    }

    pub fn into_own(mut self) -> Vec<Webhook> {
        let all = std::mem::take(&mut self.all);
        all.into_values().filter(|webhook| self.is_own(webhook)).collect()
    }

    fn own(&self) -> impl Iterator<Item = &Webhook> {
        self.all.values().filter(|webhook| self.is_own(webhook))
    }

    fn is_own(&self, webhook: &Webhook) -> bool {
        webhook.subscription_id == Some(self.subscription)
            || self.ids.iter().any(|id| id.len() >= MIN_ID_CHARS && webhook.mentions(id))
    }
}

impl Run<'_> {
    /// Reads what has come, and gives the ids of all that it knows.
    pub async fn read_webhooks(&mut self) -> Result<BTreeSet<DeliveryId>, ClientError> {
        let Subscription { id: ours, account, created_at, .. } = &self.subscription;
        let route = format!("deliveries?limit={MAX_WEBHOOKS}&account={account}&since={created_at}");
        for listed in self.list::<Webhook>(&route).await?.into_iter().rev() {
            let known = self.webhooks.all.get(&listed.id).map(|known| known.outcome);
            let is_others =
                listed.triggered || listed.subscription_id.is_some_and(|id| id != *ours);
            let is_full = known.is_none() && self.webhooks.all.len() >= MAX_WEBHOOKS;
            // A replay changes the outcome.
            if is_others || is_full || known == Some(listed.outcome) {
                continue;
            }
            let webhook: Webhook = self.get(&format!("deliveries/{}", listed.id)).await?;
            if !webhook.was_read() {
                let reason = Escaped(webhook.reason.as_deref().unwrap_or_default());
                print_note!("warning: the webhook {} is {}: {reason}", webhook.id, webhook.outcome);
            }
            self.webhooks.all.insert(webhook.id, webhook);
        }
        let Account { refused_webhooks, .. } = self.get(&self.args.route()).await?;
        for refused in refused_webhooks.iter().filter(|it| !self.webhooks.refusals.contains(it)) {
            let seen =
                format!("One from {} was refused: {}.", sender(refused.address), refused.reason);
            if self.webhooks.new_refusals.insert(seen.clone()) {
                print_note!("warning: {}", Escaped(seen.replacen("One", "a webhook", 1)));
            }
        }
        Ok(self.webhooks.all.keys().copied().collect())
    }

    /// Waits for the webhook about a change that is known to have happened by now.
    pub async fn expect_webhook(
        &mut self,
        check: Check,
        change: &str,
        is_about_it: impl Fn(&Webhook) -> bool,
    ) -> Result<bool, ClientError> {
        if self.webhooks.missed_one && !self.webhooks.any_came() {
            self.findings.skip(&[check], "No webhook has come, so this one was not waited for.");
            return Ok(false);
        }
        let (started, deadline) = (Instant::now(), self.deadline());
        // Taken before a read that finds none, so that a slow gateway never counts as a delay.
        let mut absent_for = Duration::ZERO;
        let id = loop {
            let asked_after = started.elapsed();
            self.read_webhooks().await?;
            self.follow_named_payments().await?;
            if let Some(webhook) = self.webhooks.own().find(|webhook| is_about_it(webhook)) {
                break webhook.id;
            }
            if Instant::now() >= deadline {
                let waited = format_duration(self.args.wait);
                self.findings
                    .contradict(check, format!("None came about {change} within {waited}."));
                self.webhooks.missed_one = true;
                return Ok(false);
            }
            if absent_for < POLL && asked_after >= POLL {
                print_note!("Waiting for a webhook about {change}.");
            }
            absent_for = asked_after;
            tokio::time::sleep(POLL).await;
        };
        self.findings.confirm(check, format!("It came as {id}."));
        if absent_for > USUAL_DELAY {
            let seen = format!("The one about {change} took over {} s.", absent_for.as_secs());
            self.findings.contradict(Check::WebhookDelay, seen);
        } else if check != Check::ApprovalWebhook {
            // Only the webhook itself may say when the customer approved.
            self.findings
                .confirm(Check::WebhookDelay, format!("The one about {change} came in time."));
        }
        Ok(true)
    }

    /// Judges all the webhooks of the run together.
    pub async fn judge_webhooks(&mut self) -> Result<(), ClientError> {
        self.read_webhooks().await?;
        let Self { webhooks, findings, .. } = self;
        findings.skip(&[Check::WebhookSenders, Check::WebhookShapes], "No webhook came.");
        let senders: BTreeSet<_> = webhooks.own().map(|webhook| sender(webhook.sender)).collect();
        if !senders.is_empty() {
            let senders = Vec::from_iter(senders).join(", ");
            findings.confirm(Check::WebhookSenders, format!("They came from {senders}."));
            findings
                .confirm(Check::WebhookShapes, format!("It read all {}.", webhooks.own().count()));
        }
        if !webhooks.new_refusals.is_empty() {
            let refusals = Vec::from_iter(webhooks.new_refusals.iter().map(String::as_str));
            findings.contradict(Check::WebhookSenders, refusals.join(" "));
        }
        // One that cannot be read may not say whose it is.
        if let Some(unread) = webhooks.all.values().find(|webhook| !webhook.was_read()) {
            let reason = unread.reason.as_deref().unwrap_or_default();
            let seen = format!("{} is {}: {reason}", unread.id, unread.outcome);
            findings.contradict(Check::WebhookShapes, seen);
        }
        Ok(())
    }
}

pub fn sender(address: Option<IpAddr>) -> String {
    address.map_or("an unknown address".to_owned(), |address| address.to_string())
}
