//! Sending webhooks to the gateway, in each provider's [`WebhookMode`].

use std::{error::Error, iter, time::Duration};

use crate::{
    ControlError, DueWebhook, Provider, SentWebhook, WebhookMode, WebhookOutcome,
    error::in_range,
    registry::stand_in,
    state::{Shared, State},
    webhooks::{MAX_WAIT_MS, Webhook, WebhookTarget, web_url},
};

const MAX_BURST: u64 = 100;
const MAX_WAITING: usize = 100_000;
/// The clock may be the caller's, so it is read again and again while webhooks wait.
const CLOCK_POLL: Duration = Duration::from_millis(20);

const MAX_ANSWER_BYTES: usize = 4096;

const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) fn client() -> reqwest::Result<reqwest::Client> {
    reqwest::Client::builder()
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .timeout(ANSWER_TIMEOUT)
        // Webhooks leave from two runtimes, and a pooled connection dies with its own.
        .pool_max_idle_per_host(0)
        .build()
}

impl State {
    fn webhook_target(&mut self, provider: Provider) -> &mut WebhookTarget {
        self.webhook_targets.entry(provider).or_default()
    }

    pub fn set_gateway_url(&mut self, url: &str) -> Result<(), ControlError> {
        self.gateway_url = web_url(url)?;
        Ok(())
    }

    pub fn set_webhook_url(&mut self, provider: Provider, url: &str) -> Result<(), ControlError> {
        self.webhook_target(provider).url = Some(web_url(url)?);
        Ok(())
    }

    fn webhook_url(&mut self, provider: Provider) -> String {
        let own = self.webhook_target(provider).url.clone();
        let url = own.unwrap_or_else(|| format!("{}/webhooks/{provider}", self.gateway_url));
        url + stand_in(provider).webhook_suffix
    }

    fn log_webhook(&mut self, provider: Provider, webhook: Webhook, outcome: WebhookOutcome) {
        let Webhook { subscription_id, headers, body } = webhook;
        tracing::debug!(%provider, subscription_id, ?outcome, "sandbox webhook");
        let url = self.webhook_url(provider);
        self.webhooks.push(SentWebhook { provider, subscription_id, url, headers, body, outcome });
    }

    /// Puts webhooks through the provider's mode and behaviour, and returns those to send at once.
    fn due_now(&mut self, provider: Provider, mut webhooks: Vec<Webhook>) -> Vec<Webhook> {
        let behaviour = self.behaviour(provider);
        let (mut wait, mut are_lost) = (behaviour.webhook_delay, behaviour.webhooks_lost);
        let target = self.webhook_target(provider);
        let is_delayed = !wait.is_zero() || matches!(target.mode, WebhookMode::Delay { .. });
        match target.mode {
            WebhookMode::Normal => {}
            WebhookMode::Repeat { times } => {
                webhooks = (0..times).flat_map(|_| webhooks.clone()).collect();
            }
            WebhookMode::Reorder { count } => {
                target.held.append(&mut webhooks);
                if target.held.len() >= count as usize {
                    webhooks = target.release();
                }
            }
            WebhookMode::Drop => are_lost = true,
            WebhookMode::Delay { ms } => wait += Duration::from_millis(ms),
        }
        if are_lost {
            for webhook in webhooks {
                self.log_webhook(provider, webhook, WebhookOutcome::Dropped);
            }
        } else if is_delayed || self.keeps_webhooks {
            self.send_later(provider, webhooks, wait);
        } else {
            return webhooks;
        }
        Vec::new()
    }

    fn send_later(&mut self, provider: Provider, webhooks: Vec<Webhook>, wait: Duration) {
        let due_at = self.later(wait);
        for webhook in webhooks {
            if self.waiting_webhooks.len() < MAX_WAITING {
                let serial = self.next_serial();
                self.waiting_webhooks.insert((due_at, serial), (provider, webhook));
            } else {
                self.log_webhook(provider, webhook, WebhookOutcome::Dropped);
            }
        }
    }

    fn take_due_webhook(&mut self) -> Option<(Provider, Webhook)> {
        let now = self.now();
        self.waiting_webhooks.first_entry().filter(|it| it.key().0 <= now).map(|it| it.remove())
    }

    pub fn take_due_webhooks(&mut self) -> Vec<DueWebhook> {
        let due = iter::from_fn(|| self.take_due_webhook());
        due.map(|(provider, Webhook { subscription_id, headers, body })| DueWebhook {
            provider,
            subscription_id,
            headers,
            body,
        })
        .collect()
    }
}

impl Shared {
    pub fn set_webhook_mode(
        &self,
        provider: Provider,
        mode: WebhookMode,
    ) -> Result<(), ControlError> {
        match mode {
            WebhookMode::Repeat { times } => in_range("times", times.into(), 1, MAX_BURST)?,
            WebhookMode::Reorder { count } => in_range("count", count.into(), 2, MAX_BURST)?,
            WebhookMode::Delay { ms } => in_range("ms", ms, 0, MAX_WAIT_MS)?,
            WebhookMode::Normal | WebhookMode::Drop => {}
        }
        let mut state = self.lock();
        state.webhook_target(provider).mode = mode;
        let held = state.webhook_target(provider).release();
        state.send_later(provider, held, Duration::ZERO);
        Ok(())
    }

    /// Returns once those that are due now have been answered.
    pub async fn dispatch(&self, provider: Provider, webhooks: Vec<Webhook>) {
        let due = self.lock().due_now(provider, webhooks);
        self.send(provider, due).await;
    }

    /// As [`Self::dispatch`], without the wait.
    pub fn dispatch_soon(&self, state: &mut State, provider: Provider, webhooks: Vec<Webhook>) {
        let (shared, due) = (self.clone(), state.due_now(provider, webhooks));
        if !due.is_empty() {
            state.spawn(async move { shared.send(provider, due).await });
        }
    }

    /// Returns how many it posted.
    pub async fn post_due_webhooks(&self) -> usize {
        let due: Vec<_> = {
            let mut state = self.lock();
            iter::from_fn(|| state.take_due_webhook()).collect()
        };
        let count = due.len();
        for (provider, webhook) in due {
            self.send(provider, vec![webhook]).await;
        }
        count
    }

    pub async fn post_webhooks_as_they_fall_due(self) {
        loop {
            tokio::time::sleep(CLOCK_POLL).await;
            if !self.lock().keeps_webhooks {
                self.post_due_webhooks().await;
            }
        }
    }

    async fn send(&self, provider: Provider, webhooks: Vec<Webhook>) {
        for webhook in webhooks {
            let url = self.lock().webhook_url(provider);
            let outcome = self.post(&url, &webhook).await.unwrap_or_else(|error| {
                WebhookOutcome::Unanswered { error: root_cause(&error.without_url()) }
            });
            self.lock().log_webhook(provider, webhook, outcome);
        }
    }

    async fn post(&self, url: &str, webhook: &Webhook) -> reqwest::Result<WebhookOutcome> {
        let mut request = self.client.post(url).body(webhook.body.clone());
        for (name, value) in &webhook.headers {
            request = request.header(*name, value);
        }
        let mut response = request.send().await?;
        let mut answer = Vec::new();
        while answer.len() < MAX_ANSWER_BYTES
            && let Some(chunk) = response.chunk().await?
        {
            answer.extend_from_slice(&chunk);
        }
        answer.truncate(MAX_ANSWER_BYTES);
        let answer = String::from_utf8_lossy(&answer).into_owned();
        Ok(WebhookOutcome::Answered { status: response.status().as_u16(), answer })
    }
}

fn root_cause(error: &dyn Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}
