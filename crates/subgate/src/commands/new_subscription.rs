//! `subgate subscriptions create`.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::Context;
use reqwest::header::HeaderValue;
use serde_json::{Value, json};
use subgate_domain::Status;
use subgate_domain::input::Charset;

use super::pairs::{Pair, object, pair};
use crate::client::{Client, ClientError, print_warnings};

/// More than the API takes, so that the API is the one to refuse.
const MAX_BODY_BYTES: u64 = 257 * 1024;

#[derive(clap::Args)]
pub struct NewSubscription {
    /// The whole request, as JSON; `-` reads standard input
    #[arg(long, short, conflicts_with = "Fields")]
    file: Option<PathBuf>,
    /// The file's encoding, such as windows-1251, if it cannot be detected
    #[arg(long, value_name = "NAME", requires = "file", conflicts_with = "Fields")]
    charset: Option<Charset>,
    /// Makes it safe to run the command again
    #[arg(long, value_name = "KEY")]
    idempotency_key: Option<HeaderValue>,
    #[command(flatten)]
    fields: Fields,
}

#[derive(clap::Args)]
struct Fields {
    /// The account to create it at
    #[arg(long, value_name = "NAME", required_unless_present = "file")]
    account: Option<String>,
    /// Your own name for it
    #[arg(long)]
    reference: Option<String>,
    /// The customer's number
    #[arg(long, value_name = "NUMBER")]
    phone: Option<String>,
    /// Your own id for the customer
    #[arg(long, value_name = "ID")]
    customer_id: Option<String>,
    /// The customer's email address
    #[arg(long, value_name = "ADDRESS")]
    email: Option<String>,
    /// The customer's first name
    #[arg(long, value_name = "NAME")]
    first_name: Option<String>,
    /// The customer's last name
    #[arg(long, value_name = "NAME")]
    last_name: Option<String>,
    /// The kind of the customer's identity document, such as DNI, CC or CPF
    #[arg(long, value_name = "TYPE", requires = "document_number")]
    document_type: Option<String>,
    /// The number of that document
    #[arg(long, value_name = "NUMBER", requires = "document_type")]
    document_number: Option<String>,
    /// The customer's country, such as PE
    #[arg(long, value_name = "CODE")]
    country: Option<String>,
    /// The customer's IP address
    #[arg(long, value_name = "ADDRESS")]
    ip: Option<String>,
    /// The plan's name
    #[arg(long, value_name = "NAME")]
    plan: Option<String>,
    /// The amount, such as 8.20
    #[arg(long)]
    amount: Option<String>,
    /// The currency, such as PEN
    #[arg(long)]
    currency: Option<String>,
    /// day, week, month or year [default: charges on demand]
    #[arg(long, value_name = "UNIT")]
    interval: Option<String>,
    /// How many interval units lie between charges
    #[arg(long, value_name = "N", default_value_t = 1, requires = "interval")]
    interval_count: u32,
    /// The plan's first day, such as 2027-01-01
    #[arg(long, value_name = "DATE")]
    start_date: Option<String>,
    /// Where the customer returns to after approving
    #[arg(long, value_name = "URL")]
    success_url: Option<String>,
    /// Where the customer returns to after an error
    #[arg(long, value_name = "URL")]
    error_url: Option<String>,
    /// Where the customer returns to after going back
    #[arg(long, value_name = "URL")]
    cancel_url: Option<String>,
    /// Take over this subscription's schedule once the new one is active, as for a new card
    #[arg(long, value_name = "ID")]
    replaces: Option<String>,
    /// Your own data, as KEY=VALUE; may be repeated
    #[arg(long, value_name = "KEY=VALUE", value_parser = pair)]
    metadata: Vec<Pair>,
    /// An option of the provider, such as device=MOBILE; may be repeated
    #[arg(long, value_name = "KEY=VALUE", value_parser = pair)]
    option: Vec<Pair>,
}

impl NewSubscription {
    pub async fn create(self, client: &Client) -> anyhow::Result<()> {
        let body = match &self.file {
            Some(path) => read(path).with_context(|| format!("cannot read {}", path.display()))?,
            None => self.fields.into_json().to_string().into_bytes(),
        };
        let declared = self.charset.and_then(|charset| charset.decode(&body));
        let mut request = client.post("subscriptions").body(declared.map_or(body, Vec::from));
        if let Some(key) = self.idempotency_key {
            request = request.header("idempotency-key", key);
        }
        let subscription: Value = client.send(request).await?;
        let printed = client.view.record(&subscription);
        print_warnings(&subscription);
        if subscription["status"] == Status::Unknown.as_str() {
            return Err(ClientError::CreateUnknown.into());
        }
        Ok(printed?)
    }
}

impl Fields {
    fn into_json(self) -> Value {
        let interval =
            self.interval.map(|unit| json!({"unit": unit, "count": self.interval_count}));
        let mut body = json!({
            "account": self.account,
            "reference": self.reference,
            "customer": {"id": self.customer_id, "phone": self.phone},
            "plan": {
                "name": self.plan,
                "amount": self.amount,
                "currency": self.currency,
                "interval": interval,
            },
            "metadata": object(self.metadata),
            "options": object(self.option),
        });
        // A null would change the body, and so refuse an idempotency key that was used without it.
        for (path, value) in [
            ("replaces", self.replaces),
            ("customer.email", self.email),
            ("customer.first_name", self.first_name),
            ("customer.last_name", self.last_name),
            ("customer.document.type", self.document_type),
            ("customer.document.number", self.document_number),
            ("customer.country", self.country),
            ("customer.ip", self.ip),
            ("plan.start_date", self.start_date),
            ("return_urls.success", self.success_url),
            ("return_urls.error", self.error_url),
            ("return_urls.cancel", self.cancel_url),
        ] {
            if let Some(value) = value {
                *path.split('.').fold(&mut body, |object, key| &mut object[key]) = value.into();
            }
        }
        body
    }
}

pub(super) fn read(path: &Path) -> io::Result<Vec<u8>> {
    let input: Box<dyn Read> =
        if path == "-" { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut body = Vec::new();
    input.take(MAX_BODY_BYTES).read_to_end(&mut body)?;
    Ok(body)
}
