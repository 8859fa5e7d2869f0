//! `subgate subscriptions show`.

use jiff::Timestamp;
use serde_json::{Value, json};
use subgate_domain::{Action, SubscriptionId};

use crate::client::{Client, ClientError, Column, Page, View, cell};
use crate::stdout::{print_line, print_note};

const MAX_OF_A_KIND: usize = 1000;
const HISTORY: &[Column] = &[("TIME", "/at"), ("WHAT", "/what"), ("BY", "/by"), ("NOTE", "/note")];

#[derive(clap::Args)]
pub struct Show {
    /// Its id, or its reference
    #[arg(value_name = "ID_OR_REFERENCE", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    name: String,
    /// The account to look for the reference in
    #[arg(long, value_name = "NAME")]
    account: Option<String>,
}

impl Show {
    /// `columns` list the subscriptions that share a reference.
    pub async fn run(self, client: &Client, columns: &[Column]) -> anyhow::Result<()> {
        let subscription = match self.name.parse::<SubscriptionId>() {
            Ok(id) => client.send(client.get(&format!("subscriptions/{id}"))).await?,
            Err(_) => self.find(client, columns).await?,
        };
        client.view.record(&subscription)?;
        if client.view == View::Text {
            let data = history(client, &cell(&subscription, "/id")).await?;
            print_line!("")?;
            client.view.page(&Page { data, next: None, warnings: Vec::new() }, HISTORY)?;
        }
        Ok(())
    }

    async fn find(&self, client: &Client, columns: &[Column]) -> anyhow::Result<Value> {
        let filter = [("reference", Some(&self.name)), ("account", self.account.as_ref())];
        let mut page: Page = client.send(client.get("subscriptions").query(&filter)).await?;
        if page.data.len() > 1 {
            client.view.page(&page, columns)?;
            return Err(ClientError::SharedReference.into());
        }
        page.print_warnings();
        // A blank reference is no filter, and would match anything.
        let found = page.data.pop().filter(|found| found["reference"] == self.name.trim());
        Ok(found.ok_or(ClientError::NoSuchReference)?)
    }
}

/// Its actions, people's notes, webhooks and events, oldest first.
async fn history(client: &Client, id: &str) -> anyhow::Result<Vec<Value>> {
    let newest_first = async |route: String| {
        let mut items = items(client, &route).await?;
        items.reverse();
        anyhow::Ok(items)
    };
    let actions = newest_first(format!("subscriptions/{id}/actions")).await?;
    let audit = newest_first(format!("audit?target={id}")).await?;
    let deliveries = newest_first(format!("deliveries?subscription={id}")).await?;
    let events = items(client, &format!("events?subscription={id}")).await?;

    let action = |it: &Value| {
        let summary = it["summary"].as_str().map(Action::reword);
        json!({"at": it["at"], "what": it["kind"], "by": author(it), "note": summary})
    };
    let note =
        |it: &Value| json!({"at": it["at"], "what": "note", "by": author(it), "note": it["note"]});
    let notes = audit.iter().filter(|entry| entry["note"].is_string()).map(note);
    let delivery = |it: &Value| {
        let by = if it["triggered"] == true { "trigger" } else { "provider" };
        let what = format!("webhook, {}", cell(it, "/outcome"));
        json!({"at": it["received_at"], "what": what, "by": by, "note": it["reason"]})
    };
    let event = |it: &Value| json!({"at": it["time"], "what": it["type"], "note": it["id"]});
    // Causes go in before their effects, and the sort keeps that order within a millisecond.
    let causes = notes.chain(actions.iter().map(action)).chain(deliveries.iter().map(delivery));
    let mut entries: Vec<_> = causes.chain(events.iter().map(event)).collect();
    entries
        .sort_by_cached_key(|entry| cell(entry, "/at").parse().map(Timestamp::as_millisecond).ok());
    Ok(entries)
}

fn author(entry: &Value) -> &Value {
    entry.get("actor_name").filter(|name| name.is_string()).unwrap_or(&entry["actor"])
}

async fn items(client: &Client, route: &str) -> anyhow::Result<Vec<Value>> {
    let page: Page = client.send(client.get(route).query(&[("limit", MAX_OF_A_KIND)])).await?;
    if page.data.len() == MAX_OF_A_KIND {
        print_note!("The history is cut to {MAX_OF_A_KIND} entries of each kind.");
    }
    Ok(page.data)
}
