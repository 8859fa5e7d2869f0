//! `subgate subscriptions charge`.

use std::path::PathBuf;

use anyhow::Context;
use reqwest::header::HeaderValue;
use serde_json::{Value, json};
use subgate_domain::input::{Charset, decode};
use subgate_domain::{PaymentStatus, SubscriptionId};

use super::new_subscription::read;
use super::pairs::{Pair, object, pair};
use crate::client::{Client, ClientError, cell, print_warnings};
use crate::stdout::print_note;

#[derive(clap::Args)]
pub struct NewCharge {
    id: SubscriptionId,
    /// Your name for this charge, such as 2027-03. The same key never debits twice
    #[arg(long, value_name = "KEY")]
    idempotency_key: HeaderValue,
    /// The whole request, as JSON; `-` reads standard input
    #[arg(long, short, conflicts_with = "Fields")]
    file: Option<PathBuf>,
    /// The file's encoding, such as windows-1251, if it cannot be detected
    #[arg(long, value_name = "NAME", requires = "file", conflicts_with = "Fields")]
    charset: Option<Charset>,
    #[command(flatten)]
    fields: Fields,
}

#[derive(clap::Args)]
struct Fields {
    /// The amount, such as 8.20 [default: the plan's]
    #[arg(long)]
    amount: Option<String>,
    /// The currency, such as PEN [default: the plan's]
    #[arg(long)]
    currency: Option<String>,
    /// What the customer pays for
    #[arg(long, value_name = "TEXT")]
    description: Option<String>,
    /// Your own name for the payment
    #[arg(long)]
    reference: Option<String>,
    /// Your own data, as KEY=VALUE; may be repeated
    #[arg(long, value_name = "KEY=VALUE", value_parser = pair)]
    metadata: Vec<Pair>,
    /// An option of the provider, such as tax=19.00; may be repeated
    #[arg(long, value_name = "KEY=VALUE", value_parser = pair)]
    option: Vec<Pair>,
}

impl NewCharge {
    pub async fn send(self, client: &Client) -> anyhow::Result<()> {
        let body = match &self.file {
            Some(path) => read(path).with_context(|| format!("cannot read {}", path.display()))?,
            None => self.fields.into_json().to_string().into_bytes(),
        };
        // The API reads no body as "the plan's amount", but an empty file is usually a failed export.
        let is_empty = decode(&body).trim().is_empty();
        anyhow::ensure!(!is_empty, "the file is empty; to charge the plan's amount, omit --file");
        let declared = self.charset.and_then(|charset| charset.decode(&body));
        let request = client.post(&format!("subscriptions/{}/charges", self.id));
        let request = request.header("idempotency-key", self.idempotency_key);
        let payment: Value = client.send(request.body(declared.map_or(body, Vec::from))).await?;
        let printed = client.view.record(&payment);
        print_warnings(&payment);
        if payment["status"] == PaymentStatus::Unknown.as_str() {
            return Err(ClientError::ChargeUnknown.into());
        }
        if payment["status"] == PaymentStatus::Pending.as_str() {
            let id = cell(&payment, "/id");
            print_note!(
                "It is accepted, and not yet paid. Follow it with `subgate payments show {id}`."
            );
        }
        Ok(printed?)
    }
}

impl Fields {
    /// Leaves out what was not given, so that it is the body that a program would send, and the
    /// same key can be used from both.
    fn into_json(self) -> Value {
        let given = |pairs: Vec<Pair>| (!pairs.is_empty()).then(|| object(pairs));
        let mut body = json!({
            "amount": self.amount,
            "currency": self.currency,
            "description": self.description,
            "reference": self.reference,
            "metadata": given(self.metadata),
            "options": given(self.option),
        });
        if let Some(members) = body.as_object_mut() {
            members.retain(|_, value| !value.is_null());
        }
        body
    }
}
