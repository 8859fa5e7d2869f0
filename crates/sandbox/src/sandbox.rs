//! Starting, steering and stopping a sandbox from Rust.

use std::{
    io,
    net::{Ipv4Addr, SocketAddr, TcpListener},
};

use actix_web::{
    App, HttpServer,
    dev::ServerHandle,
    web::{Data, PayloadConfig},
};
use jiff::Timestamp;
use tokio::sync::mpsc;

use crate::{
    Action, Behaviour, Call, ClockRequest, ControlError, Credit, Debit, Decline, DueWebhook,
    Operation, Outage, Provider, Script, SentWebhook, Subscription, WebhookMode, accounts,
    calls::{self, MAX_BODY_BYTES},
    control, dispatch, pages,
    signing_key::SigningKey,
    state::{Shared, State},
    webhooks,
};

/// Where the sandbox listens, and where it sends webhooks.
#[derive(Debug, Clone)]
pub struct Settings {
    /// Port 0 takes a free one.
    pub listen: SocketAddr,
    /// The gateway's public listener. Webhooks go to `/webhooks/PROVIDER` under it.
    pub gateway_url: String,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 8090).into(),
            gateway_url: "http://127.0.0.1:8080".to_owned(),
        }
    }
}

impl Settings {
    /// The defaults, on a free loopback port.
    pub fn on_free_port() -> Self {
        Self { listen: (Ipv4Addr::LOCALHOST, 0).into(), ..Self::default() }
    }
}

/// A running sandbox. It stops when dropped.
pub struct Sandbox {
    url: String,
    shared: Shared,
    server: ServerHandle,
}

impl Sandbox {
    /// Listens at once. Call it inside a tokio runtime.
    pub fn start(settings: Settings) -> io::Result<Self> {
        Self::start_with_clock(settings, Timestamp::now)
    }

    /// As [`Self::start`]. Every date, lag, outage and webhook delay goes by `clock`. Only the times
    /// in signatures, the script `Stall` and OneKey's `TEST` plan go by the real time.
    pub fn start_with_clock(
        settings: Settings,
        clock: impl Fn() -> Timestamp + Send + Sync + 'static,
    ) -> io::Result<Self> {
        let gateway_url = webhooks::web_url(&settings.gateway_url)
            .map_err(|error| io::Error::new(io::ErrorKind::InvalidInput, error))?;
        let listener = TcpListener::bind(settings.listen)?;
        let mut address = listener.local_addr()?;
        if address.ip().is_unspecified() {
            address.set_ip(Ipv4Addr::LOCALHOST.into());
        }
        let url = format!("http://{address}");
        let signing_key = SigningKey::generate().map_err(io::Error::other)?;
        let client = dispatch::client().map_err(io::Error::other)?;
        let state = State::new(url.clone(), gateway_url, signing_key, Box::new(clock));
        let shared = Shared::new(state, client);
        shared.lock().spawn(shared.clone().post_webhooks_as_they_fall_due());

        let data = Data::new(shared.clone());
        let app = move || {
            App::new()
                .app_data(data.clone())
                .app_data(PayloadConfig::new(MAX_BODY_BYTES))
                .configure(calls::routes)
                .configure(control::routes)
                .configure(pages::routes)
        };
        let running = HttpServer::new(app).workers(1).disable_signals().listen(listener)?.run();
        let server = running.handle();
        tokio::spawn(running);
        Ok(Self { url, shared, server })
    }

    /// Closes the listener and every connection, and gives up webhooks that are still waiting.
    pub async fn stop(&self) {
        self.shared.lock().background.abort_all();
        self.server.stop(false).await;
    }

    /// Such as `http://127.0.0.1:8090`, with no final slash.
    pub fn url(&self) -> &str {
        &self.url
    }

    pub fn base_url(&self, provider: Provider) -> String {
        format!("{}/{provider}", self.url)
    }

    /// Gateway configuration for four accounts, each named after its provider.
    pub fn accounts_toml(&self) -> String {
        accounts::accounts_toml(&self.url)
    }

    /// Gateway configuration for one account. Under another name than its provider's, it also
    /// needs [`Self::set_webhook_url`].
    pub fn account_toml(&self, provider: Provider, account: &str) -> String {
        accounts::account_toml(provider, account, &self.url)
    }

    /// The section that switches on an account's charges. Empty for OneKey.
    pub fn charges_toml(&self, provider: Provider, account: &str) -> String {
        accounts::charges_toml(provider, account, &self.url)
    }

    /// Moves the webhooks of every provider that has no URL of its own.
    pub fn set_gateway_url(&self, url: &str) -> Result<(), ControlError> {
        self.shared.lock().set_gateway_url(url)
    }

    /// Sets one provider's whole webhook URL. Yandex Pay still appends `/v1/webhook`.
    pub fn set_webhook_url(&self, provider: Provider, url: &str) -> Result<(), ControlError> {
        self.shared.lock().set_webhook_url(provider, url)
    }

    pub fn set_webhook_mode(
        &self,
        provider: Provider,
        mode: WebhookMode,
    ) -> Result<(), ControlError> {
        self.shared.set_webhook_mode(provider, mode)
    }

    /// Replaces the provider's whole behaviour.
    pub fn set_behaviour(&self, provider: Provider, to: Behaviour) -> Result<(), ControlError> {
        self.shared.lock().set_behaviour(provider, to)
    }

    pub fn behaviour(&self, provider: Provider) -> Behaviour {
        self.shared.lock().behaviour(provider)
    }

    /// Replaces any earlier outage of the same operations.
    pub fn start_outage(&self, provider: Provider, outage: Outage) -> Result<(), ControlError> {
        self.shared.lock().start_outage(provider, outage)
    }

    pub fn end_outages(&self) {
        self.shared.lock().outages.clear();
    }

    /// While on, no webhook is posted until the caller takes it or asks for it to be posted.
    pub fn keep_webhooks(&self, on: bool) {
        self.shared.lock().keeps_webhooks = on;
    }

    /// Hands over the waiting webhooks that are due by the clock, in order. They are not logged.
    pub fn take_due_webhooks(&self) -> Vec<DueWebhook> {
        self.shared.lock().take_due_webhooks()
    }

    /// Posts the waiting webhooks that are due by the clock, in order. Returns their number.
    pub async fn post_due_webhooks(&self) -> usize {
        self.shared.post_due_webhooks().await
    }

    /// When the first waiting webhook is due.
    pub fn next_webhook_at(&self) -> Option<Timestamp> {
        self.shared.lock().waiting_webhooks.first_key_value().map(|((due_at, _), _)| *due_at)
    }

    /// Switches on `POST /control/clock`, for a caller who owns the clock and moves it.
    pub fn clock_requests(&self) -> mpsc::Receiver<ClockRequest> {
        self.shared.clock_requests()
    }

    /// Makes the charges of OneKey's plans that are due by the clock. Returns when the next is due.
    pub async fn charge_due_plans(&self) -> Result<Option<Timestamp>, ControlError> {
        loop {
            let (next, now) = {
                let state = self.shared.lock();
                (state.next_plan_charge(), state.now())
            };
            match next {
                Some((due_at, id)) if due_at <= now => self.act(&id, Action::Charge).await?,
                later => return Ok(later.map(|(due_at, _)| due_at)),
            };
        }
    }

    /// Scripts the next `times` calls, after those that are scripted already.
    pub fn script(
        &self,
        provider: Provider,
        operation: Operation,
        script: Script,
        times: u32,
    ) -> Result<(), ControlError> {
        self.shared.lock().script(provider, operation, script, times)
    }

    pub fn clear_scripts(&self) {
        self.shared.lock().scripts.clear();
    }

    /// Sends the reply of every call that a [`Script::Stall`] is holding back.
    pub fn end_stalls(&self) {
        self.shared.stalls_ended.notify_waiters();
    }

    /// Takes a step, and returns once the webhooks that are due now have been answered.
    pub async fn act(&self, id: &str, action: Action) -> Result<Subscription, ControlError> {
        self.shared.act(id, action, false).await
    }

    /// As [`Self::act`], but sets a status whatever the present one: a provider that
    /// contradicts itself.
    pub async fn force(&self, id: &str, action: Action) -> Result<Subscription, ControlError> {
        self.shared.act(id, action, true).await
    }

    /// Oldest first.
    pub fn subscriptions(&self) -> Vec<Subscription> {
        self.shared.lock().subscriptions.to_vec()
    }

    pub fn subscription(&self, id: &str) -> Result<Subscription, ControlError> {
        self.shared.lock().subscription(id).cloned()
    }

    /// Every debit that a merchant's charge has made, oldest first.
    pub fn debits(&self) -> Vec<Debit> {
        self.shared.lock().debits.to_vec()
    }

    /// Every refund that was completed, and every rejection of one that was, oldest first.
    pub fn credits(&self) -> Vec<Credit> {
        self.shared.lock().credits.to_vec()
    }

    /// Every merchant's charge that was declined, oldest first.
    pub fn declines(&self) -> Vec<Decline> {
        self.shared.lock().declines.to_vec()
    }

    /// Oldest first.
    pub fn calls(&self) -> Vec<Call> {
        self.shared.lock().calls.to_vec()
    }

    pub fn calls_to(&self, provider: Provider, operation: Operation) -> Vec<Call> {
        let wanted = |call: &&Call| call.provider == provider && call.operation == operation;
        self.shared.lock().calls.iter().filter(wanted).cloned().collect()
    }

    /// Oldest first.
    pub fn webhooks(&self) -> Vec<SentWebhook> {
        self.shared.lock().webhooks.to_vec()
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        self.shared.lock().background.abort_all();
        // The order to stop is sent by the call; its future only waits.
        drop(self.server.stop(false));
    }
}
