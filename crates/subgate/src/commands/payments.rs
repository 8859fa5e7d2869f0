//! `subgate payments`.

use serde::Serialize;
use subgate_domain::{PaymentId, SubscriptionId};

use super::note::Note;
use super::period::Period;
use crate::client::{Client, Column, Paging};

const COLUMNS: &[Column] = &[
    ("ID", "/id"),
    ("ACCOUNT", "/account"),
    ("STATUS", "/status"),
    ("AMOUNT", "/amount"),
    ("CURRENCY", "/currency"),
    ("ORIGIN", "/origin"),
    ("SUBSCRIPTION", "/subscription_id"),
    ("CREATED", "/created_at"),
    ("ERROR", "/error/code"),
    ("ATTENTION", "/attention/0/code"),
];

#[derive(clap::Subcommand)]
pub enum Command {
    /// List payments, newest first
    List {
        #[command(flatten)]
        filter: Filter,
        #[command(flatten)]
        paging: Paging,
    },
    /// Show one
    Show { id: PaymentId },
    /// Ask the provider for its status now
    Refresh { id: PaymentId },
    /// Record the status that you found in the provider's records
    Resolve {
        id: PaymentId,
        #[command(flatten)]
        resolution: Resolution,
    },
    /// Clear its `attention` entries
    Dismiss {
        id: PaymentId,
        #[command(flatten)]
        note: Note,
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
    /// Only those with this status, such as succeeded or failed
    #[arg(long)]
    status: Option<String>,
    /// Only those that need attention
    #[arg(long)]
    attention: bool,
    #[command(flatten)]
    #[serde(flatten)]
    period: Period,
}

#[derive(clap::Args, Serialize)]
pub struct Resolution {
    /// failed, succeeded or refunded
    #[arg(long)]
    status: String,
    /// Where you checked. It is kept with the payment and in the audit log
    #[arg(long, value_name = "TEXT")]
    note: String,
}

impl Command {
    pub async fn run(self, client: &Client) -> anyhow::Result<()> {
        let request = match self {
            Self::List { filter, paging } => {
                let request = client.get("payments").query(&filter).query(&paging);
                return Ok(client.view.page(&client.send(request).await?, COLUMNS)?);
            }
            Self::Show { id } => client.get(&format!("payments/{id}")),
            Self::Refresh { id } => client.post(&format!("payments/{id}/refresh")),
            Self::Resolve { id, resolution } => {
                client.post(&format!("payments/{id}/resolve")).json(&resolution)
            }
            Self::Dismiss { id, note } => {
                client.post(&format!("payments/{id}/dismiss")).json(&note)
            }
        };
        Ok(client.view.record(&client.send(request).await?)?)
    }
}
