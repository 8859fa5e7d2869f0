//! `subgate deliveries`.

use clap::ArgGroup;
use serde::Serialize;
use serde_json::Value;
use subgate_domain::{DeliveryId, SubscriptionId};

use crate::client::{Client, Column, Page, Paging, View};
use crate::stdout::print_note;

const COLUMNS: &[Column] = &[
    ("ID", "/id"),
    ("RECEIVED", "/received_at"),
    ("ACCOUNT", "/account"),
    ("OUTCOME", "/outcome"),
    ("SUBSCRIPTION", "/subscription_id"),
    ("REASON", "/reason"),
];
const REPLAYED: &[&str] = &["/delivery_id", "/was", "/outcome", "/subscription_id", "/reason"];

#[derive(clap::Subcommand)]
pub enum Command {
    /// List deliveries, newest first
    List {
        #[command(flatten)]
        filter: Filter,
        #[command(flatten)]
        paging: Paging,
    },
    /// Show one, with its body
    Show { id: DeliveryId },
    /// Mark an unrecognised or unreadable one as ignored
    Dismiss { id: DeliveryId },
    /// Read one again, or all that match, with today's code and settings
    #[command(group = ArgGroup::new("which").required(true).multiple(true)
        .args(["id", "account", "subscription", "outcome", "since"]))]
    Replay {
        #[arg(conflicts_with = "Filter")]
        id: Option<DeliveryId>,
        #[command(flatten)]
        filter: Filter,
        /// Say what would happen, and change nothing
        #[arg(long)]
        dry_run: bool,
    },
}

#[derive(clap::Args, Serialize)]
pub struct Filter {
    /// Only those of this account
    #[arg(long, value_name = "NAME")]
    account: Option<String>,
    /// Only those of this subscription
    #[arg(long, value_name = "ID")]
    subscription: Option<SubscriptionId>,
    /// applied, duplicate, stale, ignored, parked, unrecognised or unreadable
    #[arg(long)]
    outcome: Option<String>,
    /// Only those received since this: an RFC 3339 time, a date such as 2026-12-01, or an age such as 1h
    #[arg(long, value_name = "TIME")]
    since: Option<String>,
}

#[derive(Serialize)]
struct Replay {
    #[serde(flatten)]
    filter: Filter,
    dry_run: bool,
    after: Option<String>,
}

impl Command {
    pub async fn run(self, client: &Client) -> anyhow::Result<()> {
        match self {
            Self::List { filter, paging } => {
                let request = client.get("deliveries").query(&filter).query(&paging);
                client.view.page(&client.send(request).await?, COLUMNS)?;
            }
            Self::Show { id } => {
                let mut delivery: Value =
                    client.send(client.get(&format!("deliveries/{id}"))).await?;
                if let (View::Text, Some(fields)) = (client.view, delivery.as_object_mut()) {
                    fields.remove("body_base64");
                    fields.remove("body_masked");
                }
                client.view.record(&delivery)?;
            }
            Self::Dismiss { id } => {
                let request = client.post(&format!("deliveries/{id}/dismiss"));
                client.view.record(&client.send(request).await?)?;
            }
            Self::Replay { id: Some(id), dry_run, .. } => {
                let request = client.post(&format!("deliveries/{id}/replay"));
                client.view.record(&client.send(request.query(&[("dry_run", dry_run)])).await?)?;
            }
            Self::Replay { id: None, filter, dry_run } => {
                Replay { filter, dry_run, after: None }.run(client).await?;
            }
        }
        Ok(())
    }
}

impl Replay {
    async fn run(mut self, client: &Client) -> anyhow::Result<()> {
        let (mut count, mut printed) = (0, Ok(()));
        loop {
            let page: Page = client.send(client.post("deliveries/replay").json(&self)).await?;
            if self.after.is_none() {
                page.print_warnings();
            }
            // A closed pipe must not leave the replay half done.
            printed = printed.and_then(|()| {
                page.data.iter().try_for_each(|item| client.view.line(item, REPLAYED))
            });
            count += page.data.len();
            self.after = page.next;
            if self.after.is_none() {
                break;
            }
        }
        print_note!("{count} {}", if self.dry_run { "would be replayed" } else { "replayed" });
        Ok(printed?)
    }
}
