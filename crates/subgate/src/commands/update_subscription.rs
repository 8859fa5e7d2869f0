//! `subgate subscriptions update`.

use reqwest::Method;
use reqwest::header::IF_MATCH;
use serde_json::{Value, json};
use subgate_domain::SubscriptionId;

use super::note::Note;
use super::pairs::{Pair, object, pair};
use crate::client::Client;

#[derive(clap::Args)]
pub struct UpdateSubscription {
    id: SubscriptionId,
    #[command(flatten)]
    changes: Changes,
    /// Change it only if this is still its revision
    #[arg(long, value_name = "NUMBER")]
    if_revision: Option<u32>,
    #[command(flatten)]
    note: Note,
}

#[derive(clap::Args)]
#[group(required = true, multiple = true)]
struct Changes {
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
    /// The plan's name
    #[arg(long, value_name = "NAME")]
    plan: Option<String>,
    /// Add or replace a metadata entry; may be repeated
    #[arg(long, value_name = "KEY=VALUE", value_parser = pair)]
    metadata: Vec<Pair>,
    /// Clear customer-id, email, first-name, last-name, document, plan, metadata or metadata.KEY;
    /// may be repeated
    #[arg(long, value_name = "FIELD", value_parser = cleared_path)]
    clear: Vec<Path>,
}

/// A member of the request's body, and perhaps one of its own.
type Path = (&'static str, Option<String>);

fn cleared_path(name: &str) -> Result<Path, &'static str> {
    let (outer, inner) = match name {
        "metadata" => return Ok(("metadata", None)),
        "customer-id" => ("customer", "id".to_owned()),
        "email" | "first-name" | "last-name" | "document" => ("customer", name.replace('-', "_")),
        "plan" => ("plan", "name".to_owned()),
        _ => {
            let key = name.strip_prefix("metadata.").ok_or("is no field that can be cleared")?;
            ("metadata", key.to_owned())
        }
    };
    Ok((outer, Some(inner)))
}

impl UpdateSubscription {
    pub async fn send(self, client: &Client) -> anyhow::Result<()> {
        let mut body = json!(self.note);
        self.changes.add_to(&mut body)?;
        let mut request = client.request(Method::PATCH, &format!("subscriptions/{}", self.id));
        if let Some(revision) = self.if_revision {
            request = request.header(IF_MATCH, format!("\"{revision}\""));
        }
        Ok(client.view.record(&client.send(request.json(&body)).await?)?)
    }
}

impl Changes {
    fn add_to(self, body: &mut Value) -> anyhow::Result<()> {
        let document = self.document_type.zip(self.document_number);
        let document = document.map(|(kind, number)| json!({"type": kind, "number": number}));
        for (outer, inner, value) in [
            ("customer", "id", json!(self.customer_id)),
            ("customer", "email", json!(self.email)),
            ("customer", "first_name", json!(self.first_name)),
            ("customer", "last_name", json!(self.last_name)),
            ("customer", "document", json!(document)),
            ("plan", "name", json!(self.plan)),
        ] {
            if !value.is_null() {
                body[outer][inner] = value;
            }
        }
        if !self.metadata.is_empty() {
            body["metadata"] = object(self.metadata);
        }
        for (outer, inner) in self.clear {
            // Indexing adds the member as null.
            let slot = inner.iter().fold(&mut body[outer], |at, key| &mut at[key]);
            anyhow::ensure!(
                slot.is_null(),
                "--clear names a field that another option also changes"
            );
        }
        Ok(())
    }
}
