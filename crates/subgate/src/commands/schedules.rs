//! `subgate schedules`.

use clap::ArgGroup;
use reqwest::{Method, RequestBuilder};
use serde::Serialize;
use serde_json::{Value, json};
use subgate_domain::SubscriptionId;
use subgate_worker::{ResumedSchedules, SkippedDays};

use super::note::Note;
use crate::client::{Client, Column, Paging, View, print_warnings};
use crate::stdout::print_note;

const COLUMNS: &[Column] = &[
    ("SUBSCRIPTION", "/id"),
    ("ACCOUNT", "/account"),
    ("STATUS", "/schedule/status"),
    ("AMOUNT", "/schedule/amount"),
    ("CURRENCY", "/schedule/currency"),
    ("NEXT CHARGE", "/schedule/next_charge_at"),
    ("PAID THROUGH", "/schedule/paid_through"),
    ("DECLINES", "/schedule/failed_attempts"),
];

const DUE_COLUMNS: &[Column] = &[
    ("ACCOUNT", "/account"),
    ("CHARGES", "/count"),
    ("TOTAL", "/total"),
    ("CURRENCY", "/currency"),
    ("THROUGH", "/through"),
];

const PERIOD_COLUMNS: &[Column] = &[
    ("FIRST DAY", "/first_day"),
    ("LAST DAY", "/last_day"),
    ("STATUS", "/status"),
    ("AMOUNT", "/amount"),
    ("CURRENCY", "/currency"),
    ("SOURCE", "/source"),
    ("PAYMENT", "/payment_id"),
];

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the subscriptions that have a schedule, newest first
    List {
        #[command(flatten)]
        filter: Filter,
        #[command(flatten)]
        paging: Paging,
    },
    /// Preview how many charges are due, and their total by currency
    Due(Due),
    /// List a subscription's periods, newest first
    Periods {
        id: SubscriptionId,
        #[command(flatten)]
        paging: Paging,
    },
    /// Start a subscription's schedule, or replace all its terms from its next period
    Set {
        id: SubscriptionId,
        #[command(flatten)]
        terms: Box<Terms>,
    },
    /// Change some of its terms, such as the price, and keep the rest
    Change {
        id: SubscriptionId,
        #[command(flatten)]
        change: Box<NewTerms>,
    },
    /// Make the period that is owed free, or else the next ones
    Waive {
        id: SubscriptionId,
        /// How many periods
        #[arg(long, value_name = "N", default_value_t = 1)]
        periods: u32,
        /// Why, for the audit log
        #[arg(long, value_name = "TEXT")]
        note: String,
    },
    /// Charge nothing until it is resumed
    Pause {
        id: SubscriptionId,
        #[command(flatten)]
        note: Note,
    },
    /// Resume one schedule, or all that an import made on an account
    #[command(group(ArgGroup::new("which").required(true).args(["id", "imported"])))]
    Resume {
        id: Option<SubscriptionId>,
        /// The account whose imported schedules to resume
        #[arg(long, value_name = "NAME", conflicts_with = "id")]
        account: Option<String>,
        /// Resume those that are paused since their import. Stop the old system's charges first
        #[arg(long, requires = "account")]
        imported: bool,
        /// Why, for the audit log and the timeline
        #[arg(long, value_name = "TEXT", conflicts_with = "imported")]
        note: Option<String>,
    },
    /// Charge the current period of a past due or unpaid schedule now
    Retry {
        id: SubscriptionId,
        /// Give up the declined period, and charge for a new one that begins today
        #[arg(long)]
        restart: bool,
        #[command(flatten)]
        note: Note,
    },
    /// End it. The subscription stays active
    End {
        id: SubscriptionId,
        #[command(flatten)]
        note: Note,
    },
}

#[derive(clap::Args, Serialize)]
pub struct Filter {
    /// Only those of this account
    #[arg(long, value_name = "NAME")]
    account: Option<String>,
    /// Only those with this status: active, past_due, unpaid, paused or ended
    #[arg(long)]
    status: Option<String>,
}

#[derive(clap::Args, Serialize)]
pub struct Due {
    /// How many days, of which today is the first
    #[arg(long, value_name = "N", default_value_t = 7)]
    days: u32,
    /// Only those of this account
    #[arg(long, value_name = "NAME")]
    account: Option<String>,
    /// Preview those that are paused since their import, as if they were resumed now
    #[arg(long)]
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    imported: bool,
}

#[derive(clap::Args, Serialize)]
pub struct Terms {
    /// YYYY-MM-DD or `today`, in the account's time zone. Required for a new schedule
    #[arg(long, value_name = "DATE")]
    first_charge_on: Option<String>,
    /// The amount of each charge [default: the plan's]
    #[arg(long)]
    amount: Option<String>,
    /// The currency, such as PEN [default: the plan's]
    #[arg(long)]
    currency: Option<String>,
    #[command(flatten)]
    #[serde(flatten)]
    shared: SharedTerms,
}

#[derive(clap::Args, Serialize)]
pub struct NewTerms {
    /// The new amount of each charge
    #[arg(long)]
    amount: Option<String>,
    /// The new amount and interval apply to the first period that starts on this day or after it
    /// [default: the first that has not been announced]
    #[arg(long, value_name = "DATE")]
    from: Option<String>,
    /// Remove a term. May be repeated
    #[arg(long, value_name = "TERM", value_parser = ["ends_on", "customer", "options"])]
    #[serde(skip)]
    clear: Vec<String>,
    #[command(flatten)]
    #[serde(flatten)]
    shared: SharedTerms,
}

#[derive(clap::Args, Serialize)]
pub struct SharedTerms {
    /// day, week, month or year
    #[arg(long, value_name = "UNIT")]
    #[serde(skip)]
    interval: Option<String>,
    /// How many of that unit make one period [default: 1]
    #[arg(long, value_name = "N", requires = "interval")]
    #[serde(skip)]
    interval_count: Option<u32>,
    /// Charge nothing on this day or after it
    #[arg(long, value_name = "DATE")]
    ends_on: Option<String>,
    /// Details that the provider needs and the subscription lacks
    #[arg(long, value_name = "JSON", value_parser = json_object)]
    customer: Option<Value>,
    /// The provider's own options for each charge
    #[arg(long, value_name = "JSON", value_parser = json_object)]
    options: Option<Value>,
    #[command(flatten)]
    #[serde(flatten)]
    note: Note,
}

fn json_object(text: &str) -> Result<Value, String> {
    let object = serde_json::from_str(text).map(Value::Object);
    object.map_err(|error| format!("must be a JSON object: {error}"))
}

impl Command {
    pub async fn run(self, client: &Client) -> anyhow::Result<()> {
        let schedule = |id| format!("subscriptions/{id}/schedule");
        let act = |id, action| client.post(&format!("{}/{action}", schedule(id)));
        let request = match self {
            Self::List { filter, paging } => {
                let request = client.get("schedules").query(&filter).query(&paging);
                return Ok(client.view.page(&client.send(request).await?, COLUMNS)?);
            }
            Self::Due(due) => {
                let page = client.send(client.get("schedules/due").query(&due)).await?;
                return Ok(client.view.page(&page, DUE_COLUMNS)?);
            }
            Self::Resume { id: None, account, .. } => {
                return resume_imported(client, account).await;
            }
            Self::Set { id, terms } => client
                .request(Method::PUT, &schedule(id))
                .json(&terms.shared.complete(json!(terms))),
            Self::Change { id, change } => {
                client.request(Method::PATCH, &schedule(id)).json(&change.body()?)
            }
            Self::Waive { id, periods, note } => {
                act(id, "waive").json(&json!({"periods": periods, "note": note}))
            }
            Self::Periods { id, paging } => {
                let request = client.get(&format!("subscriptions/{id}/periods")).query(&paging);
                return Ok(client.view.page(&client.send(request).await?, PERIOD_COLUMNS)?);
            }
            Self::Pause { id, note } => act(id, "pause").json(&note),
            Self::Resume { id: Some(id), note, .. } => {
                act(id, "resume").json(&json!({"note": note}))
            }
            Self::Retry { id, restart, note } => {
                let mut body = json!(note);
                // A gateway of an earlier version does not know the field.
                if restart {
                    body["restart"] = json!(true);
                }
                act(id, "retry").json(&body)
            }
            Self::End { id, note } => client.request(Method::DELETE, &schedule(id)).json(&note),
        };
        print_schedule(client, request).await
    }
}

impl SharedTerms {
    /// Adds the interval, and leaves out the flags that were not given.
    fn complete(&self, mut body: Value) -> Value {
        if let Some(unit) = &self.interval {
            body["interval"] = json!({"unit": unit, "count": self.interval_count});
        }
        body.as_object_mut().into_iter().for_each(|it| it.retain(|_, value| !value.is_null()));
        body
    }
}

impl NewTerms {
    fn body(&self) -> anyhow::Result<Value> {
        let mut body = self.shared.complete(json!(self));
        for term in &self.clear {
            anyhow::ensure!(body[term].is_null(), "{term} cannot be both given and cleared");
            body[term] = Value::Null;
        }
        Ok(body)
    }
}

/// People see the schedule. A script gets the API's whole answer.
async fn print_schedule(client: &Client, request: RequestBuilder) -> anyhow::Result<()> {
    let subscription: Value = client.send(request).await?;
    print_warnings(&subscription);
    let is_whole = client.view == View::Json || subscription["schedule"].is_null();
    Ok(client.view.record(if is_whole { &subscription } else { &subscription["schedule"] })?)
}

async fn resume_imported(client: &Client, account: Option<String>) -> anyhow::Result<()> {
    let (body, mut all) =
        (json!({"account": account, "imported": true}), ResumedSchedules::default());
    loop {
        let batch: ResumedSchedules =
            client.send(client.post("schedules/resume").json(&body)).await?;
        for SkippedDays { subscription_id, period } in &batch.skipped {
            let (first, last) = (period.first_day, period.last_day);
            print_note!(
                "warning: {subscription_id} skips the days from {first} to {last}: it is too late to charge them"
            );
        }
        all.resumed += batch.resumed;
        all.skipped.extend(batch.skipped);
        if !batch.has_more {
            break;
        }
    }
    let mut result = json!({"resumed": all.resumed});
    if client.view == View::Json && !all.skipped.is_empty() {
        result["skipped"] = json!(all.skipped);
    }
    Ok(client.view.record(&result)?)
}
