//! `subgate demo`: the sandbox, and a gateway with sample data, on a clock that can be moved.

mod charges;
mod clock;
mod history;
mod webhooks;

use std::env;
use std::net::TcpListener;
use std::path::Path;
use std::time::Duration;

use anyhow::Context;
use reqwest::Url;
use serde::Deserialize;
use serde_json::Value;
use subgate_api::Role;
use subgate_domain::{Subscription, SubscriptionId};
use subgate_sandbox::{Action, Sandbox, Settings};
use subgate_worker::Retention;

use self::clock::Clock;
use super::serve::announce;
use crate::client::{Client, View};
use crate::config::{Config, Sources};
use crate::gateway::Gateway;
use crate::signals::Signals;
use crate::stdout::{print_note, try_print_line};

/// The last is the one that is left for the user to approve.
const SUBSCRIPTIONS: &str = include_str!("subscriptions.json");

const SINK_SECRET: &str = "whsec_dGhlLWRlbW8ncy1zaW5rLWNoZWNrcy1ub3RoaW5n";

/// A move of the clock must not delete events that the shop under test has yet to read.
const KEPT_FOR: Duration = Duration::from_hours(100 * 365 * 24);

#[derive(clap::Args)]
pub struct Args {
    /// Start with no data
    #[arg(long)]
    empty: bool,
    /// Push each event to this URL, as a signed webhook
    #[arg(long, value_name = "URL", value_parser = sink_url)]
    sink: Option<Url>,
}

fn sink_url(text: &str) -> Result<Url, &'static str> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    url.ok_or("must be an http or https URL, such as http://127.0.0.1:9000/events")
}

/// One of the demo's subscriptions.
#[derive(Deserialize)]
struct DemoSubscription {
    create: Value,
    /// What the sandbox does next.
    then: Option<Action>,
}

pub async fn run(args: Args) -> anyhow::Result<()> {
    let signals = Signals::listen()?;
    let folder = tempfile::Builder::new().prefix("subgate-demo-").tempdir();
    let folder = folder.context("cannot make a temporary folder")?;
    let sandbox = Sandbox::start_with_clock(Settings::default(), subgate_clock::now)
        .or_else(|_| Sandbox::start_with_clock(Settings::on_free_port(), subgate_clock::now))?;
    let config = configure(&sandbox, folder.path(), args.sink.as_ref())?;
    if !args.empty {
        print_note!("Making three months of sample data. --empty starts with none.");
        subgate_clock::set_offset(history::START);
    }
    config.log.install()?;

    let gateway = Gateway::start(config, Role::Both).await?;
    let ingress_url = gateway.ingress_url.as_deref().unwrap_or_default();
    sandbox.set_gateway_url(ingress_url)?;
    let worker = gateway.worker().context("the demo's database is not open")?.clone();
    let clock = Clock { worker, sandbox: &sandbox };
    let mut samples = None;
    if !args.empty {
        let client = Client::new(gateway.api_url.parse()?, None, Vec::new(), View::Text)?;
        history::make(&client, &clock).await.context("cannot make the history")?;
        webhooks::send(ingress_url).await.context("cannot send the webhooks")?;
        let charged = charges::make(&client, &sandbox).await.context("cannot make the charges")?;
        let pending =
            subscribe(&client, &sandbox).await.context("cannot make the subscriptions")?;
        samples = Some((pending, charged));
    }
    let requests = sandbox.clock_requests();

    announce(&gateway);
    try_print_line!("sandbox listening on {}", sandbox.url());
    if args.sink.is_some() {
        try_print_line!("events for the sink are signed with {SINK_SECRET}");
    }
    if let Some((pending, charged)) = samples {
        invite(&gateway.api_url, sandbox.url(), &pending, charged);
    }
    try_print_line!(
        r#"
To let a month pass: curl {}/control/clock -H 'Content-Type: application/json' -d '{{"advance":"32d"}}'

Ctrl-C stops the demo and deletes its data."#,
        sandbox.url()
    );
    tokio::select! {
        stopped = gateway.run(signals) => stopped,
        () = clock.serve(requests) => unreachable!("the sandbox keeps the sender"),
    }
}

/// The user's own file and variables are left out, so that a demo cannot touch real data.
fn configure(sandbox: &Sandbox, folder: &Path, sink: Option<&Url>) -> anyhow::Result<Config> {
    let sink = sink.map_or(format!("{}/control/sink", sandbox.url()), Url::to_string);
    let toml = format!(
        "log.level = \"warn\"\n{}{}[sinks.shop]\nurl = {}\nsecrets = [\"{SINK_SECRET}\"]\n",
        charges::accounts(sandbox),
        charges::settings(sandbox),
        Value::from(sink),
    );
    let mut config = Config::read(&Sources { toml, ..Sources::default() })?;
    config.database = subgate_store::Settings::sqlite(folder.join("subgate.db"));
    config.retention = Retention { deliveries: KEPT_FOR, events: KEPT_FOR };
    for listen in [&mut config.ingress.settings.listen, &mut config.api.settings.listen] {
        if TcpListener::bind(*listen).is_err() {
            listen.set_port(0);
        }
    }
    Ok(config)
}

async fn subscribe(client: &Client, sandbox: &Sandbox) -> anyhow::Result<Subscription> {
    let mut last = None;
    for DemoSubscription { create, then } in
        serde_json::from_str::<Vec<DemoSubscription>>(SUBSCRIPTIONS)?
    {
        let made: Subscription = client.send(client.post("subscriptions").json(&create)).await?;
        if let Some((action, id)) = then.zip(made.provider_id.as_ref()) {
            sandbox.act(id.as_str(), action).await?;
        }
        last = Some(made);
    }
    last.context("there are none")
}

/// What to type for this program, which under `cargo run` is not on the `PATH`.
fn program() -> String {
    let by_name = env::args_os().next().is_some_and(|typed| typed == "subgate");
    match env::current_exe() {
        Ok(path) if !by_name => format!("'{}'", path.to_string_lossy().replace('\'', r"'\''")),
        _ => "subgate".to_owned(),
    }
}

fn invite(api: &str, sandbox: &str, pending: &Subscription, charged: SubscriptionId) {
    let (id, checkout) = (pending.id, pending.action_url.as_deref().unwrap_or(sandbox));
    let provider_id = pending.provider_id.as_ref().map(|id| id.as_str()).unwrap_or_default();
    let program = program();
    try_print_line!(
        r#"
A Yape subscription, {id}, is waiting for its customer.

1. Follow the events, in another terminal:
   {program} events tail --url {api}

2. Play the customer. Open this page and approve:
   {checkout}
   Or paste:
   curl {sandbox}/control/subscriptions/{provider_id} -H 'Content-Type: application/json' -d '{{"action":"approve"}}'

3. See what happened in the console, at {api}/ (search for Quispe).
   Or paste:
   curl '{api}/v1/events?subscription={id}'

4. Create your own:
   curl {api}/v1/subscriptions -H 'Content-Type: application/json' -d '{{"account":"monnet","customer":{{"phone":"999888777"}},"options":{{"device":"MOBILE"}}}}'

5. Charge an on-demand subscription. Run it twice: one key gives one debit.
   {program} subscriptions charge {charged} --amount 12.50 --idempotency-key ride-3 --url {api}
   The payments are at {api}/payments"#
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn the_longest_move_of_the_clock_prunes_nothing() {
        let sandbox = Sandbox::start(Settings::on_free_port()).unwrap();
        let Retention { deliveries, events } =
            configure(&sandbox, Path::new("."), None).unwrap().retention;
        assert!(deliveries.min(events) > Duration::from_hours(5 * 366 * 24));
    }
}
