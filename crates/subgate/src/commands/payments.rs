//! `subgate payments`.

use reqwest::StatusCode;
use reqwest::header::HeaderValue;
use serde::Serialize;
use serde_json::Value;
use subgate_domain::{PaymentId, SubscriptionId};

use super::note::Note;
use super::period::Period;
use crate::client::{Client, ClientError, Column, Page, Paging, View, print_warnings};
use crate::stdout::print_note;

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

const TOTALS: &[Column] = &[
    ("CURRENCY", "/currency"),
    ("COLLECTED", "/collected"),
    ("REFUNDED", "/refunded"),
    ("CHARGED_BACK", "/charged_back"),
    ("DECLINED", "/declined"),
    ("NOT_COMPLETED", "/not_completed"),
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
    /// Add up what was collected, refunded, charged back and declined
    Totals(Totals),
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
    /// Return its money, or a part of it, to the customer
    Refund(Refund),
    /// Record a chargeback, a reversal, or a refund that was made at the provider
    Correct {
        id: PaymentId,
        #[command(flatten)]
        correction: Correction,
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
    /// Only the one that the provider has under this id
    #[arg(long, value_name = "ID")]
    provider_id: Option<String>,
    /// Only those that changed at or after this, which is written like --since
    #[arg(long, value_name = "TIME")]
    updated_since: Option<String>,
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

#[derive(clap::Args, Serialize)]
pub struct Correction {
    /// failed, succeeded, refunded or charged_back
    #[arg(long)]
    status: String,
    /// The total of all its refunds, after a partial one
    #[arg(long, value_name = "AMOUNT")]
    refunded_amount: Option<String>,
    /// Where you checked. It is kept with the payment and in the audit log
    #[arg(long, value_name = "TEXT")]
    note: String,
}

#[derive(clap::Args, Serialize)]
pub struct Totals {
    /// Only the payments of this account
    #[arg(long, value_name = "NAME")]
    account: Option<String>,
    #[command(flatten)]
    #[serde(flatten)]
    period: Period,
}

impl Totals {
    async fn show(self, client: &Client) -> anyhow::Result<()> {
        let mut totals: Value = client.send(client.get("payments/totals").query(&self)).await?;
        print_warnings(&totals);
        if client.view == View::Json {
            return Ok(client.view.record(&totals)?);
        }
        let data = serde_json::from_value(totals["data"].take())?;
        client.view.page(&Page { data, next: None, warnings: Vec::new() }, TOTALS)?;
        if let Some(count @ 1..) = totals["without_amount"].as_u64() {
            print_note!("Left out, since their amount is not known: {count}.");
        }
        Ok(())
    }
}

#[derive(clap::Args, Serialize)]
pub struct Refund {
    #[serde(skip)]
    id: PaymentId,
    /// Your name for this refund, such as ticket-512. The same key never refunds twice
    #[arg(long, value_name = "KEY")]
    #[serde(skip)]
    idempotency_key: HeaderValue,
    /// The amount, such as 8.20 [default: all that remains]
    #[arg(long)]
    amount: Option<String>,
    /// Why. It is kept with the refund and in the audit log
    #[arg(long, value_name = "TEXT")]
    note: Option<String>,
}

impl Refund {
    async fn send(self, client: &Client) -> anyhow::Result<()> {
        let request = client.post(&format!("payments/{}/refunds", self.id)).json(&self);
        let request = request.header("idempotency-key", self.idempotency_key);
        let (status, payment): (_, Value) = client.send_for_status(request).await?;
        let printed = client.view.record(&payment);
        if status == StatusCode::ACCEPTED {
            return Err(ClientError::RefundUnknown.into());
        }
        if payment["refunds"].as_array().into_iter().flatten().any(|it| it["status"] == "pending") {
            print_note!(
                "It is accepted, and not yet complete. Follow it with `subgate payments show {}`.",
                self.id
            );
        }
        Ok(printed?)
    }
}

impl Command {
    pub async fn run(self, client: &Client) -> anyhow::Result<()> {
        let request = match self {
            Self::List { filter, paging } => {
                let request = client.get("payments").query(&filter).query(&paging);
                return Ok(client.view.page(&client.send(request).await?, COLUMNS)?);
            }
            Self::Totals(totals) => return totals.show(client).await,
            Self::Refund(refund) => return refund.send(client).await,
            Self::Correct { id, correction } => {
                client.post(&format!("payments/{id}/correct")).json(&correction)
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
