//! `subgate calls`.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::Value;
use subgate_domain::{CallId, CallRecord, MaskedText, PaymentId, SubscriptionId};

use super::period::Period;
use crate::client::{Client, Column, Paging, View};
use crate::escape::Escaped;
use crate::stdout::{Unwritable, print_line, print_note};

const COLUMNS: &[Column] = &[
    ("ID", "/id"),
    ("STARTED", "/started_at"),
    ("ACCOUNT", "/account"),
    ("OPERATION", "/operation"),
    ("RESULT", "/result"),
    ("HTTP", "/response/status"),
    ("MS", "/duration_ms"),
    ("SUBSCRIPTION", "/subscription_id"),
];

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the recorded calls, newest first
    List {
        #[command(flatten)]
        filter: Filter,
        #[command(flatten)]
        period: Period,
        #[command(flatten)]
        paging: Paging,
    },
    /// Show one, with its request and response
    Show { id: CallId },
}

#[derive(clap::Args, Serialize)]
pub struct Filter {
    /// Only those of this account
    #[arg(long, value_name = "NAME")]
    account: Option<String>,
    /// Only those about this subscription or its payments
    #[arg(long, value_name = "ID")]
    subscription: Option<SubscriptionId>,
    /// Only those about this payment
    #[arg(long, value_name = "ID")]
    payment: Option<PaymentId>,
    /// ok, rejected, misconfigured, not_sent or unknown
    #[arg(long)]
    result: Option<String>,
}

impl Command {
    pub async fn run(self, client: &Client) -> anyhow::Result<()> {
        match self {
            Self::List { filter, period, paging } => {
                let request = client.get("calls").query(&filter).query(&period).query(&paging);
                Ok(client.view.page(&client.send(request).await?, COLUMNS)?)
            }
            Self::Show { id } => {
                let call: Value = client.send(client.get(&format!("calls/{id}"))).await?;
                match client.view {
                    View::Json => Ok(client.view.record(&call)?),
                    View::Text => show(serde_json::from_value(call)?),
                }
            }
        }
    }
}

fn show(mut call: CallRecord) -> anyhow::Result<()> {
    let (request, response) = (call.request.take(), call.response.take());
    View::Text.record(&serde_json::to_value(call)?)?;
    let Some(request) = request else {
        print_note!("Its request and response were erased.");
        return Ok(());
    };
    print_message(&format!("{} {}", request.method, request.url), &request.headers, &request.body)?;
    match response {
        Some(it) => print_message(&format!("HTTP {}", it.status), &it.headers, &it.body)?,
        None => print_line!("\nNo response came.")?,
    }
    Ok(())
}

fn print_message(
    first_line: &str,
    headers: &BTreeMap<String, MaskedText>,
    body: &str,
) -> Result<(), Unwritable> {
    print_line!("\n{}", Escaped(first_line))?;
    for (name, value) in headers {
        print_line!("{}: {}", Escaped(name), Escaped(value))?;
    }
    if !body.is_empty() {
        print_line!("")?;
    }
    body.lines().try_for_each(|line| print_line!("{}", Escaped(line)))
}
