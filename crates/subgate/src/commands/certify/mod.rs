//! `subgate certify`: takes one subscription through its life, and compares what the provider does
//! with what subgate assumes.
//!
//! `assumptions` has the table. `run` takes the steps, `payments` those that move money, and
//! `webhooks` watches what comes back. Each notes its `findings`, which `report` prints.

mod assumptions;
mod findings;
mod payments;
mod report;
mod run;
mod webhooks;

use std::fs::{self, File};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use serde::Deserialize;
use serde_json::{Map, Value};
use subgate_domain::input::{Guess, UnknownEncoding, decode_strictly};
use subgate_domain::{AccountName, Mask, RefusedSender};
use subgate_providers::Operation;

use self::assumptions::Provider;
use self::findings::Verdict;
use self::run::Run;
use super::new_subscription::read;
use crate::client::Client;
use crate::escape::Escaped;
use crate::signals::{Hangups, Signals};
use crate::stdout::print_note;

const LONGEST_WAIT: Duration = Duration::from_hours(1);

#[derive(clap::Args)]
pub struct Args {
    account: AccountName,
    /// A create for a test customer, as the API's JSON
    #[arg(long, short)]
    file: PathBuf,
    /// The amount of each charge [default: the plan's]
    #[arg(long)]
    amount: Option<String>,
    /// Also write the results as Markdown, with the masked calls and webhooks
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// How long to wait for the approval, and for each result and webhook
    #[arg(long, value_name = "DURATION", default_value = "5m", value_parser = wait)]
    wait: Duration,
    /// Do not ask before each debit
    #[arg(long, short)]
    yes: bool,
    /// Allow the provider's production host, where the debits are real
    #[arg(long)]
    production: bool,
}

/// Why an account is not certified.
#[derive(Debug, thiserror::Error)]
pub enum NotCertified {
    #[error("{0} is the provider's production host; use its test host, or add --production")]
    Production(String),
    #[error("the account only receives webhooks: it has no base_url")]
    OnlyReceives,
    #[error("the file {0}; save it as UTF-8")]
    Encoding(UnknownEncoding),
    #[error("the file is not a JSON object: {0}")]
    NotJson(serde_json::Error),
    #[error("the file is for another account; remove its `account`")]
    OtherAccount,
    #[error("the file has `{0}`, which would let subgate charge by itself; remove it")]
    ChargesByItself(&'static str),
    #[error("the file has no plan.amount, so give the charges' amount with --amount")]
    NoAmount,
    #[error("the provider contradicted {}", .0.join(", "))]
    Contradicted(Vec<&'static str>),
}

/// The answer of `GET /v1/accounts/NAME`.
#[derive(Deserialize)]
struct Account {
    provider: String,
    hosts: Vec<String>,
    operations: Vec<String>,
    refused_webhooks: Vec<RefusedSender>,
}

impl Account {
    fn can(&self, operation: Operation) -> bool {
        self.operations.iter().any(|name| name == operation.as_str())
    }
}

impl Args {
    pub async fn run(self, client: &Client) -> anyhow::Result<()> {
        let account: Account = client.send(client.get(&self.route())).await?;
        let provider = Provider::named(&account.provider)
            .context("this version does not know the gateway's provider")?;
        self.check_hosts(&account, provider)?;
        let create = self.read_create(&account)?;
        if let Some(path) = &self.report {
            // A path that cannot be written must be found before any money moves.
            let opened = File::options().append(true).create(true).open(path);
            opened.with_context(|| format!("cannot write {}", path.display()))?;
        }

        let (mut signals, mut hangups) = (Signals::listen()?, Hangups::listen()?);
        // No signal ends the create: its answer says what there is to stop.
        let mut run = Run::create(client, &self, account, provider, &create).await?;
        let tested = tokio::select! {
            biased;
            () = signals.next() => Err(anyhow::anyhow!("it was interrupted")),
            () = hangups.next() => Err(anyhow::anyhow!("it was interrupted")),
            tested = run.test() => tested,
        };
        let ended = run.end().await;

        let outcome = run.into_outcome().await;
        if let Some(path) = &self.report {
            let written = fs::write(path, without_card_token(&outcome.markdown(), &create));
            written.with_context(|| format!("cannot write {}", path.display()))?;
        }
        let printed = outcome.print(client.view);
        ended?;
        tested?;
        let wrong = outcome.findings.iter().filter(|it| it.result == Verdict::Contradicted);
        match wrong.map(|finding| finding.name).collect::<Vec<_>>() {
            names if names.is_empty() => Ok(printed?),
            names => Err(NotCertified::Contradicted(names).into()),
        }
    }

    fn route(&self) -> String {
        format!("accounts/{}", self.account)
    }

    fn check_hosts(&self, account: &Account, provider: &Provider) -> Result<(), NotCertified> {
        if !account.can(Operation::Create) {
            return Err(NotCertified::OnlyReceives);
        }
        for host in account.hosts.iter().filter(|_| !self.production) {
            let host = host.trim_end_matches('.');
            if provider.production_hosts.contains(&host) {
                return Err(NotCertified::Production(host.to_owned()));
            }
            let is_local = matches!(host, "localhost" | "127.0.0.1" | "[::1]");
            if !is_local && !provider.test_hosts.contains(&host) {
                let host = Escaped(host);
                print_note!("warning: {host} is not a known test host, so its debits may be real");
            }
        }
        Ok(())
    }

    fn read_create(&self, account: &Account) -> anyhow::Result<Value> {
        let bytes =
            read(&self.file).with_context(|| format!("cannot read {}", self.file.display()))?;
        let text = decode_strictly(&bytes).map_err(NotCertified::Encoding)?;
        if let Some(guess) = Guess::of(&bytes, None) {
            print_note!("warning: the file {guess}");
        }
        let mut create: Map<String, Value> =
            serde_json::from_str(&text).map_err(NotCertified::NotJson)?;
        create.retain(|_, value| !value.is_null());
        if let Some(field) =
            ["schedule", "replaces"].into_iter().find(|it| create.contains_key(*it))
        {
            return Err(NotCertified::ChargesByItself(field).into());
        }
        if *create.entry("account").or_insert(self.account.as_str().into()) != self.account.as_str()
        {
            return Err(NotCertified::OtherAccount.into());
        }
        let create = Value::Object(create);
        let has_amount = self.amount.is_some() || !create["plan"]["amount"].is_null();
        match (account.can(Operation::Charge), has_amount) {
            (true, false) => return Err(NotCertified::NoAmount.into()),
            (false, _) if self.amount.is_some() => {
                print_note!("warning: --amount is not used, because the account makes no charges");
            }
            _ => {}
        }
        Ok(create)
    }
}

/// The gateway does not keep the token, so it cannot mask a webhook that repeats it.
fn without_card_token(report: &str, create: &Value) -> String {
    let token = create["options"]["token"].as_str().filter(|token| !token.is_empty());
    token.map_or_else(|| report.to_owned(), |token| report.replace(token, Mask::STARS))
}

fn wait(text: &str) -> Result<Duration, &'static str> {
    let wait = humantime::parse_duration(text).ok();
    let wait = wait.filter(|wait| (Duration::from_secs(1)..=LONGEST_WAIT).contains(wait));
    wait.ok_or("must be from 1s to 1h, such as 90s")
}
