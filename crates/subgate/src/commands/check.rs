//! `subgate check`, which takes the steps of a start and keeps none of their changes.

use std::fmt::Display;
use std::io;
use std::net::SocketAddr;

use subgate_broker::Broker;
use subgate_domain::{ChargeRules, ChargedByProvider, Warning, in_words};
use subgate_ingress::{Ingress, Spooling};
use subgate_providers::{Account, Operation};
use subgate_store::{Store, StoreError};
use tokio::net::TcpSocket;

use crate::config::{Config, ConfigError, Sources};
use crate::escape::Escaped;
use crate::gateway::spooling;
use crate::stdout::{print_note, try_print_line};

#[derive(clap::Args)]
pub struct Args {
    /// Exit with code 3 if a setting has a warning
    #[arg(long)]
    strict: bool,
    /// Check only what this command uses
    #[arg(long, value_enum, default_value_t = Role::Serve)]
    role: Role,
    /// Also make one look-up at each provider, to test the credentials. It changes nothing
    #[arg(long)]
    providers: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Role {
    Serve,
    Ingress,
    Worker,
}

#[derive(Debug, thiserror::Error)]
#[error("{}", .0.join("\n  and "))]
pub struct Unreachable(Vec<String>);

impl Args {
    pub async fn run(self, sources: &Sources) -> anyhow::Result<()> {
        let (mut config, role) = (Config::read(sources)?, self.role);
        if role != Role::Serve && config.broker.is_none() {
            return Err(ConfigError::NoBroker.into());
        }
        match sources.path.as_os_str().is_empty() {
            true => row("configuration", "no file; the defaults and the environment are valid"),
            false => row("configuration", format_args!("{} is valid", sources.path.display())),
        }
        describe(&config);
        let mut problems = Vec::from_iter(try_address("api.listen", config.api.settings.listen));
        if role != Role::Worker {
            problems.extend(try_address("ingress.listen", config.ingress.settings.listen));
            problems.extend(try_spool(&config).await);
        }
        let (database, broker) =
            tokio::join!(check_database(&config, role), check_broker(&config, role));
        match database {
            Ok(warnings) => config.warnings.extend(warnings),
            Err(problem) => problems.push(problem),
        }
        problems.extend(broker);
        for account in config.accounts.iter() {
            config.warnings.extend(account_warnings(account));
            if self.providers {
                problems.extend(check_provider(account).await);
            }
        }
        config.warnings.iter().for_each(|warning| row("warning", warning));
        if self.strict && !config.warnings.is_empty() {
            problems.iter().for_each(|problem| print_note!("error: {problem}"));
            return Err(ConfigError::Warned.into());
        }
        if problems.is_empty() { Ok(()) } else { Err(Unreachable(problems).into()) }
    }
}

fn describe(Config { ingress, api, accounts, sinks, retention, .. }: &Config) {
    row("ingress", format_args!("{}://{}", ingress.scheme(), ingress.settings.listen));
    let [write, read] = [&api.settings.keys, &api.settings.read_keys].map(Vec::len);
    let url = format!("{}://{}", api.scheme(), api.settings.listen);
    row("api", format_args!("{url}, keys: {write}, read keys: {read}"));
    for user in &api.settings.users {
        row("user", format_args!("{}: {}", user.name, user.role));
    }
    for account in accounts.iter() {
        let work =
            if account.can(Operation::Create) { "creates and receives" } else { "only receives" };
        let (name, provider) = (account.name(), account.provider());
        row("account", format_args!("{name}: {provider}, {work}; {}", charging(account)));
    }
    sinks.iter().for_each(|sink| row("sink", sink.name()));
    let [deliveries, events] = [retention.deliveries, retention.events].map(in_words);
    row("retention", format_args!("deliveries are kept for {deliveries}, and events for {events}"));
}

fn charging(account: &Account) -> String {
    let rules = account.rules();
    match &rules.charges {
        Some(ChargeRules { max_amount, max_per_day, .. }) => {
            format!("charges up to {max_amount}, at most {max_per_day} times a day")
        }
        None if rules.charged_by_provider == ChargedByProvider::All => {
            "the provider charges".to_owned()
        }
        None => "does not charge".to_owned(),
    }
}

/// These are right for a trial, so a start does not log them.
fn account_warnings(account: &Account) -> impl Iterator<Item = Warning> {
    let key = |setting| format!("accounts.{}.{setting}", account.name());
    let rules = account.rules();
    let triggers = (rules.charges.is_some() && rules.allow_triggers).then(|| {
        let message = "is true while the account charges, so a made-up webhook can change a \
                       paying customer's subscription; set it to false";
        Warning::new(key("allow_triggers"), message)
    });
    let unreadable = account.missing_webhook_setting().map(|setting| {
        let message = "is not set, so the account's webhooks are kept and never read; set it, \
                       and then replay them";
        Warning::new(key(setting), message)
    });
    triggers.into_iter().chain(unreadable)
}

async fn check_provider(account: &Account) -> Option<String> {
    let (name, provider) = (account.name(), account.provider());
    let finding = if account.can_check() {
        if let Err(failure) = account.check(None).await {
            return Some(format!("the look-up of accounts.{name} failed: {}", Escaped(failure)));
        }
        format!("{provider} accepts the credentials")
    } else if account.can(Operation::Create) {
        "not asked, since it has no call that changes nothing".to_owned()
    } else {
        "not asked, since it has no base_url".to_owned()
    };
    row("provider", format_args!("{name}: {finding}"));
    None
}

/// Binds without listening, so that it takes no connection and blocks no start.
fn try_address(setting: &str, address: SocketAddr) -> Option<String> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() };
    let error =
        socket.and_then(|socket| socket.set_reuseaddr(true).and(socket.bind(address))).err()?;
    if error.kind() == io::ErrorKind::AddrInUse {
        row("note", format_args!("{address} is in use; a start needs it free ({setting})"));
        return None;
    }
    Some(format!("cannot listen on {address} ({setting}): {error}"))
}

async fn try_spool(config: &Config) -> Option<String> {
    let settings = &config.ingress.settings;
    if spooling(config.broker.is_some(), config.database.is_remote()) == Spooling::Off {
        return None;
    }
    if let Err(error) = Ingress::check_spool(settings).await {
        return Some(format!("{:#}", anyhow::Error::from(error)));
    }
    row("spool", format_args!("{} can be written", settings.spool.display()));
    None
}

/// Returns the warnings, or what is wrong and how to fix it.
async fn check_database(config: &Config, role: Role) -> Result<Vec<Warning>, String> {
    if role == Role::Ingress {
        return Ok(Vec::new());
    }
    let database = &config.database;
    let error = match Store::inspect(database).await {
        Ok(found) => {
            let note = if found.pending_migrations > 0 { "; a start will migrate it" } else { "" };
            row("database", format_args!("{database} can be used{note}"));
            return Ok(found.warnings);
        }
        Err(error) => error,
    };
    let remedy = match database.is_remote() {
        // These say how to fix them.
        _ if matches!(error, StoreError::Unusable(_) | StoreError::Migration(_)) => {
            return Err(format!("cannot use {database} (database.url): {error}"));
        }
        true if error.is_read_only() => "check that database.url leads to the primary",
        true if error.to_string().contains("certificate") => {
            "check that the certificate names that host, and that database.ca_file has its CA"
        }
        true => "check that it is running, and the host, user, password and name in database.url",
        false => "check that this user can write to the file in database.url, and to its folder",
    };
    Err(format!("cannot use {database}: {error}; {remedy}"))
}

async fn check_broker(config: &Config, role: Role) -> Option<String> {
    let Some(broker) = &config.broker else {
        row("broker", "none; ingress and worker run in one process");
        return None;
    };
    let broker = if role == Role::Ingress { &broker.clone().for_ingress() } else { broker };
    if let Err(error) = Broker::check(broker).await {
        return Some(error.to_string());
    }
    row("broker", format_args!("can be used, with the prefix {}", broker.prefix()));
    None
}

fn row(name: &str, finding: impl Display) {
    try_print_line!("{name:<14} {finding}");
}
