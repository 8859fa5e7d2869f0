//! The steps of a run: the create, the approval, the cancel, and stopping what it made.

use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use humantime::format_duration;
use reqwest::RequestBuilder;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use subgate_domain::{CallRecord, Status, Subscription};
use subgate_providers::Operation;
use uuid::Uuid;

use super::assumptions::{Check, Provider};
use super::findings::Findings;
use super::report::Outcome;
use super::webhooks::{Webhook, Webhooks};
use super::{Account, Args};
use crate::client::{Client, ClientError, Page};
use crate::escape::Escaped;
use crate::stdout::print_note;

/// Between two reads of the gateway.
pub const POLL: Duration = Duration::from_millis(200);
/// Between two look-ups at the provider.
pub const LOOK_UP_EVERY: Duration = Duration::from_secs(2);
/// How long a request is repeated while the gateway is not available.
const PATIENCE: Duration = Duration::from_secs(30);

pub struct Run<'a> {
    pub client: &'a Client,
    pub args: &'a Args,
    pub account: Account,
    pub provider: &'static Provider,
    /// As it was last read.
    pub subscription: Subscription,
    pub findings: Findings,
    pub webhooks: Webhooks,
    /// The look-ups and the repeat that the report must have, whatever the account records.
    pub look_ups: Vec<CallRecord>,
}

/// The gateway's answer to a request that calls the provider.
pub enum Answer<T> {
    Done(T),
    /// The provider refused it, or could not be reached. `made` is what the request left behind.
    Failed {
        cause: String,
        made: Option<T>,
    },
}

impl<'a> Run<'a> {
    pub async fn create(
        client: &'a Client,
        args: &'a Args,
        account: Account,
        provider: &'static Provider,
        body: &Value,
    ) -> anyhow::Result<Self> {
        let request = client.post("subscriptions").json(body).header("idempotency-key", new_key());
        let answer =
            call(client, request, "subscription").await.inspect_err(|it| client.show(it))?;
        let (subscription, cause): (Subscription, _) = match answer {
            Answer::Done(subscription) => (subscription, None),
            Answer::Failed { cause, made: Some(subscription) } => (subscription, Some(cause)),
            Answer::Failed { cause, made: None } => bail!(cause),
        };
        print_note!("Created {}, which is {}.", subscription.id, subscription.status);
        for warning in &subscription.warnings {
            print_note!("warning: {}", Escaped(warning));
        }
        let mut findings = Findings::default();
        match (cause, &subscription.provider_id) {
            (Some(cause), _) => findings.contradict(Check::Create, cause),
            (None, None) => findings.contradict(Check::Create, "No usable answer came."),
            (None, Some(id)) => findings.confirm(Check::Create, format!("It got the id {id}.")),
        }
        let webhooks = Webhooks::new(&subscription, &account.refused_webhooks);
        let look_ups = Vec::new();
        Ok(Self { client, args, account, provider, subscription, findings, webhooks, look_ups })
    }

    /// Takes every step that the provider has. It may be dropped at any moment.
    pub async fn test(&mut self) -> anyhow::Result<()> {
        if self.subscription.provider_id.is_none() || !self.await_approval().await? {
            return Ok(());
        }
        self.test_payments().await?;
        if self.account.can(Operation::Cancel) {
            self.test_cancel().await?;
        }
        Ok(())
    }

    /// False if there is no approval because its webhook is missing.
    async fn await_approval(&mut self) -> anyhow::Result<bool> {
        if !self.subscription.status.is_open() {
            return Ok(self.subscription.status == Status::Active);
        }
        match &self.subscription.action_url {
            Some(link) => print_note!("Approve it as the customer, at {}", Escaped(link)),
            None => print_note!("Approve it as the customer, in the provider's app."),
        }
        let (mut looked_up_at, deadline) = (Instant::now(), self.deadline());
        while self.subscription.status.is_open() && Instant::now() < deadline {
            tokio::time::sleep(POLL).await;
            self.read_webhooks().await?;
            self.follow_named_payments().await?;
            if looked_up_at.elapsed() >= LOOK_UP_EVERY {
                self.refresh().await?;
                looked_up_at = Instant::now();
            }
            self.subscription = self.get(&self.route("")).await?;
        }
        let waited = format_duration(self.args.wait);
        match self.subscription.status {
            Status::Active => print_note!("It is active."),
            // Without a look-up, only the person knows whether there was anything to report.
            Status::Pending if !self.account.can(Operation::LookUp) => {
                if !self.ask("Did you approve it?").await? {
                    bail!("it was not approved within {waited}");
                }
                let seen = format!("No webhook made it active within {waited}.");
                self.findings.contradict(Check::ApprovalWebhook, seen);
                return Ok(false);
            }
            Status::Pending => bail!("it was not approved within {waited}"),
            status => bail!("it was not approved: it is {status}"),
        }
        self.follow_named_payments().await?;
        self.refresh().await?;
        self.expect_webhook(Check::ApprovalWebhook, "the approval", Webhook::reports_approval)
            .await?;
        Ok(true)
    }

    /// Asks the provider for the status, if it can be asked.
    async fn refresh(&mut self) -> Result<(), ClientError> {
        if !self.account.can(Operation::LookUp) {
            return Ok(());
        }
        let request = self.client.post(&self.route("/refresh"));
        match call::<Subscription>(self.client, request, "subscription").await? {
            Answer::Done(Subscription { status: Status::Active, .. }) => {
                self.findings.confirm(Check::StatusLookUp, "It was read.");
            }
            Answer::Done(_) => {}
            // One that lags may not know a new subscription.
            Answer::Failed { .. } if self.subscription.status.is_open() => {}
            Answer::Failed { cause, .. } => self.findings.contradict(Check::StatusLookUp, cause),
        }
        Ok(())
    }

    async fn test_cancel(&mut self) -> anyhow::Result<()> {
        let earlier = self.read_webhooks().await?;
        self.cancel().await?;
        if self.subscription.status.is_ended() && self.provider.has(Check::CancelWebhook) {
            let is_new = |webhook: &Webhook| !earlier.contains(&webhook.id);
            self.expect_webhook(Check::CancelWebhook, "the cancel", is_new).await?;
        }
        Ok(())
    }

    async fn cancel(&mut self) -> Result<(), ClientError> {
        let request = self.client.post(&self.route("/cancel")).json(&note());
        match call::<Subscription>(self.client, request, "subscription").await? {
            Answer::Done(after) if after.status.is_ended() => {
                print_note!("It is {}.", after.status);
                self.findings.confirm(Check::Cancel, format!("It is {}.", after.status));
                self.subscription = after;
            }
            Answer::Done(after) => {
                self.findings.contradict(Check::Cancel, format!("It is still {}.", after.status));
            }
            Answer::Failed { cause, .. } => self.findings.contradict(Check::Cancel, cause),
        }
        Ok(())
    }

    /// Leaves nothing that can be charged, or says what is left.
    pub async fn end(&mut self) -> anyhow::Result<()> {
        let id = self.subscription.id;
        let ended = self.stop_and_cancel().await;
        ended.with_context(|| format!("{id} may still be charged; stop it and cancel it"))?;
        let Subscription { status, warnings, provider_id, .. } = &self.subscription;
        let provider_charges = warnings.iter().any(|warning| warning.field == "stopped_at");
        if provider_charges
            && provider_id.is_some()
            && (status.is_live() || *status == Status::Abandoned)
        {
            bail!("{id} is {status}, and the provider may still charge it; end it at the provider");
        }
        print_note!("{id} is {status}, and subgate will not charge it.");
        Ok(())
    }

    async fn stop_and_cancel(&mut self) -> Result<(), ClientError> {
        self.subscription = self.act("/stop").await?;
        let Subscription { status, provider_id, .. } = &self.subscription;
        if status.is_live() && provider_id.is_some() && self.account.can(Operation::Cancel) {
            match self.cancel().await {
                // Monnet cannot cancel a request that is not approved.
                Ok(()) | Err(ClientError::Refused { .. }) => {}
                Err(error) => return Err(error),
            }
            self.subscription = self.get(&self.route("")).await?;
        }
        // A release frees the number for the next run.
        if self.subscription.status.is_open() {
            self.subscription = match self.act("/release").await {
                Err(ClientError::Refused { .. }) => self.get(&self.route("")).await?,
                released => released?,
            };
        }
        Ok(())
    }

    pub async fn into_outcome(mut self) -> Outcome {
        let calls = self.recorded_calls().await;
        let calls = self.judge_webhooks().await.and(calls).unwrap_or_else(|error| {
            print_note!("warning: the results lack some calls or webhooks: {error}");
            Vec::new()
        });
        let mut calls: Vec<_> = calls.into_iter().chain(self.look_ups).collect();
        calls.sort_by_key(|call| (call.started_at, call.id));
        calls.dedup_by_key(|call| call.id);
        Outcome {
            findings: self.findings.of(self.provider),
            account: self.args.account.clone(),
            provider: self.provider.name,
            subscription_id: self.subscription.id,
            started_at: self.subscription.created_at,
            hosts: self.account.hosts,
            calls,
            webhooks: self.webhooks.into_own(),
        }
    }

    async fn recorded_calls(&self) -> Result<Vec<CallRecord>, ClientError> {
        self.list(&format!("calls?limit=1000&subscription={}", self.subscription.id)).await
    }

    /// True with `--yes`.
    pub async fn ask(&self, question: &str) -> anyhow::Result<bool> {
        if self.args.yes {
            return Ok(true);
        }
        print_note!("{question} [y/N]");
        let line = tokio::task::spawn_blocking(|| std::io::stdin().lines().next()).await?;
        let line = line.context("no answer came on standard input; use --yes in a script")??;
        Ok(matches!(line.trim().to_ascii_lowercase().as_str(), "y" | "yes"))
    }

    pub fn deadline(&self) -> Instant {
        Instant::now() + self.args.wait
    }

    pub fn route(&self, rest: &str) -> String {
        format!("subscriptions/{}{rest}", self.subscription.id)
    }

    async fn act(&self, verb: &str) -> Result<Subscription, ClientError> {
        send(self.client, self.client.post(&self.route(verb)).json(&note())).await
    }

    pub async fn get<T: DeserializeOwned>(&self, route: &str) -> Result<T, ClientError> {
        send(self.client, self.client.get(route)).await
    }

    /// The first page.
    pub async fn list<T: DeserializeOwned>(&self, route: &str) -> Result<Vec<T>, ClientError> {
        let page: Page = self.get(route).await?;
        serde_json::from_value(page.data.into()).map_err(|_| ClientError::NotTheApi)
    }
}

/// For the audit log.
pub fn note() -> Value {
    json!({"note": "subgate certify"})
}

pub fn new_key() -> String {
    format!("certify-{}", Uuid::new_v4())
}

/// Sends a request that is safe to repeat, and repeats it while the gateway is not available.
pub async fn send<T: DeserializeOwned>(
    client: &Client,
    request: RequestBuilder,
) -> Result<T, ClientError> {
    let deadline = Instant::now() + PATIENCE;
    loop {
        match client.attempt(request.try_clone().ok_or(ClientError::BadKey)?).await {
            Err(error)
                if error.is_transient() && !is_providers(&error) && Instant::now() < deadline =>
            {
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
            answer => return answer,
        }
    }
}

/// As [`send`], for a request that calls the provider. A problem has what it made under `member`.
pub async fn call<T: DeserializeOwned>(
    client: &Client,
    request: RequestBuilder,
    member: &str,
) -> Result<Answer<T>, ClientError> {
    match send(client, request).await {
        Err(ref error @ ClientError::Refused { ref problem, .. }) if is_providers(error) => {
            let made = serde_json::from_value(problem[member].clone()).ok();
            Ok(Answer::Failed { cause: error.to_string().replace("\n  ", "; "), made })
        }
        answer => answer.map(Answer::Done),
    }
}

fn is_providers(error: &ClientError) -> bool {
    error.code().is_some_and(|code| code.starts_with("provider_"))
}
