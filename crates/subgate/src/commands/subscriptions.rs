//! `subgate subscriptions`.

use reqwest::{Method, StatusCode};
use serde::Serialize;
use serde_json::{Value, json};
use subgate_domain::{Status, SubscriptionId};

use super::new_charge::NewCharge;
use super::new_subscription::NewSubscription;
use super::note::Note;
use super::period::Period;
use super::show::Show;
use super::update_subscription::UpdateSubscription;
use crate::client::{Client, ClientError, Column, Paging, cell};
use crate::stdout::print_note;

const COLUMNS: &[Column] = &[
    ("ID", "/id"),
    ("ACCOUNT", "/account"),
    ("STATUS", "/status"),
    ("PHONE", "/customer/phone"),
    ("PROVIDER ID", "/provider_id"),
    ("REFERENCE", "/reference"),
    ("CREATED", "/created_at"),
    ("ATTENTION", "/attention/0/code"),
    ("FIRST NAME", "/customer/first_name"),
    ("LAST NAME", "/customer/last_name"),
];

#[derive(clap::Subcommand)]
pub enum Command {
    /// List subscriptions, newest first
    List {
        #[command(flatten)]
        filter: Box<Filter>,
        #[command(flatten)]
        paging: Paging,
    },
    /// Show one, with its history
    Show(Show),
    /// Create one at the provider
    Create(Box<NewSubscription>),
    /// Change the customer's details, the metadata or the plan's name. The provider is not told
    Update(Box<UpdateSubscription>),
    /// Charge the customer once
    Charge(Box<NewCharge>),
    /// Never charge it again. The provider is not told
    Stop {
        id: SubscriptionId,
        #[command(flatten)]
        note: Note,
    },
    /// Cancel one at the provider, now or on a later day. subgate's own charges then stop for good
    Cancel {
        id: SubscriptionId,
        /// `period_end`, or YYYY-MM-DD in the account's time zone. No renewal starts from that day
        #[arg(long, value_name = "DAY")]
        on: Option<String>,
        /// Undo a cancel that is planned for a later day
        #[arg(long, conflicts_with = "on")]
        undo: bool,
        #[command(flatten)]
        note: Note,
    },
    /// Ask the provider for its status now
    Refresh { id: SubscriptionId },
    /// Stop waiting for the customer, and stop holding the number. The provider is not told
    Release {
        id: SubscriptionId,
        #[command(flatten)]
        note: Note,
    },
    /// Clear its `attention` entries
    Dismiss {
        id: SubscriptionId,
        #[command(flatten)]
        note: Note,
    },
    /// Set the status that the provider's records show, even a lower one
    Correct {
        id: SubscriptionId,
        #[command(flatten)]
        correction: Correction,
    },
}

#[derive(clap::Args, Serialize)]
pub struct Correction {
    /// pending, abandoned, failed, denied, active, expired or cancelled
    #[arg(long)]
    status: String,
    /// Why, for the audit log
    #[arg(long, value_name = "TEXT")]
    note: String,
    /// The id that the provider's records give it
    #[arg(long, value_name = "ID")]
    provider_id: Option<String>,
}

#[derive(clap::Args, Serialize)]
pub struct Filter {
    /// Only those of this account
    #[arg(long, value_name = "NAME")]
    account: Option<String>,
    /// Only those with this status, such as pending or active
    #[arg(long)]
    status: Option<String>,
    /// Only those of this phone number, in any format
    #[arg(long, value_name = "NUMBER")]
    phone: Option<String>,
    /// Only those with this id at the provider
    #[arg(long, value_name = "ID")]
    provider_id: Option<String>,
    /// Only those with this reference
    #[arg(long)]
    reference: Option<String>,
    /// Only those with this email, in any letter case
    #[arg(long)]
    email: Option<String>,
    /// Only those with this customer id
    #[arg(long, value_name = "ID")]
    customer_id: Option<String>,
    /// Only those with this document number, with or without punctuation
    #[arg(long, value_name = "NUMBER")]
    document: Option<String>,
    /// Only those whose name has words that start with these; accents are ignored
    #[arg(long)]
    name: Option<String>,
    /// Only those that need attention
    #[arg(long)]
    attention: bool,
    #[command(flatten)]
    #[serde(flatten)]
    period: Period,
}

impl Command {
    pub async fn run(self, client: &Client) -> anyhow::Result<()> {
        let request = match self {
            Self::List { filter, paging } => {
                let request = client.get("subscriptions").query(&filter).query(&paging);
                return Ok(client.view.page(&client.send(request).await?, COLUMNS)?);
            }
            Self::Create(new) => return new.create(client).await,
            Self::Update(update) => return update.send(client).await,
            Self::Show(show) => return show.run(client, COLUMNS).await,
            Self::Charge(new) => return new.send(client).await,
            Self::Stop { id, note } => return stop(client, id, &note).await,
            Self::Cancel { id, undo: true, note, .. } => {
                client.request(Method::DELETE, &format!("subscriptions/{id}/cancel")).json(&note)
            }
            Self::Cancel { id, on, note, .. } => return cancel(client, id, on, note).await,
            Self::Refresh { id } => client.post(&format!("subscriptions/{id}/refresh")),
            Self::Release { id, note } => return release(client, id, &note).await,
            Self::Dismiss { id, note } => return dismiss(client, id, &note).await,
            Self::Correct { id, correction } => {
                client.post(&format!("subscriptions/{id}/correct")).json(&correction)
            }
        };
        Ok(client.view.record(&client.send(request).await?)?)
    }
}

/// The subscription before a command, to tell whether that changed it. Any error is left for the
/// command itself to report.
async fn before(client: &Client, id: SubscriptionId) -> Value {
    client.attempt(client.get(&format!("subscriptions/{id}"))).await.unwrap_or_default()
}

async fn release(client: &Client, id: SubscriptionId, note: &Note) -> anyhow::Result<()> {
    let before = before(client, id).await;
    let after: Value =
        client.send(client.post(&format!("subscriptions/{id}/release")).json(note)).await?;
    let abandoned = Status::Abandoned.as_str();
    if after["status"] != abandoned || before["status"] == abandoned {
        let status = cell(&after, "/status");
        print_note!(
            "Nothing was released: it is {status}, and only a pending or unknown one can be."
        );
        if status == Status::Active.as_str() {
            print_note!("To end it, use `subgate subscriptions cancel {id}`.");
        }
    }
    Ok(client.view.record(&after)?)
}

async fn dismiss(client: &Client, id: SubscriptionId, note: &Note) -> anyhow::Result<()> {
    let before = before(client, id).await;
    let after = client.send(client.post(&format!("subscriptions/{id}/dismiss")).json(note)).await?;
    if before["attention"].as_array().is_some_and(Vec::is_empty) {
        print_note!("Nothing was dismissed: it had nothing under attention.");
    }
    Ok(client.view.record(&after)?)
}

async fn stop(client: &Client, id: SubscriptionId, note: &Note) -> anyhow::Result<()> {
    if !before(client, id).await["stopped_at"].is_null() {
        print_note!("It was already stopped.");
    }
    let stopped: Value =
        client.send(client.post(&format!("subscriptions/{id}/stop")).json(note)).await?;
    let warnings = stopped["warnings"].as_array().into_iter().flatten();
    for warning in warnings.filter(|warning| warning["field"] == "stopped_at") {
        print_note!("warning: a stop {}", cell(warning, "/message"));
    }
    Ok(client.view.record(&stopped)?)
}

async fn cancel(
    client: &Client,
    id: SubscriptionId,
    on: Option<String>,
    note: Note,
) -> anyhow::Result<()> {
    if before(client, id).await["status"] == Status::Cancelled.as_str() {
        print_note!("It was already marked as cancelled.");
    }
    let mut body = json!(note);
    body["on"] = json!(on);
    let request = client.post(&format!("subscriptions/{id}/cancel")).json(&body);
    let (status, subscription) = client.send_for_status(request).await?;
    let printed = client.view.record(&subscription);
    if status == StatusCode::ACCEPTED {
        return Err(ClientError::CancelUnknown.into());
    }
    Ok(printed?)
}
