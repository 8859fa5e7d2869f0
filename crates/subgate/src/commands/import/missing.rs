//! Listing the payments that subgate has and a provider's report lacks.

use serde::Serialize;
use serde_json::json;

use super::columns::quoted;
use super::repeats::Repeats;
use crate::client::{Client, ClientError, Page, View, cell};
use crate::stdout::try_print_line;

const PAGE_ROWS: usize = 200;
const MAX_ID_DIGITS: usize = 20;

/// The time that a report covers.
#[derive(clap::Args, Serialize)]
pub struct Span {
    /// With --payments: also list those created at or after this that the file lacks. An RFC 3339
    /// time, or a date in the account's zone
    #[arg(long, value_name = "TIME", requires = "payments")]
    since: Option<String>,
    /// With --payments: also list those created before this that the file lacks
    #[arg(long, value_name = "TIME", requires = "payments")]
    until: Option<String>,
}

impl Span {
    /// Has the gateway read the times, so that a wrong one is refused before anything is written.
    pub async fn check(&self, client: &Client, account: &str) -> Result<(), ClientError> {
        if self.is_given() {
            self.page(client, account, None).await?;
        }
        Ok(())
    }

    /// Returns how many there are, or `None` if no time was given. A failed payment is left out,
    /// since many reports have only those that moved money.
    pub async fn list_missing(
        &self,
        client: &Client,
        account: &str,
        in_file: &Repeats,
    ) -> Result<Option<u64>, ClientError> {
        if !self.is_given() {
            return Ok(None);
        }
        let (mut count, mut after) = (0, None);
        loop {
            let page = self.page(client, account, after).await?;
            for payment in page.data.iter().filter(|payment| payment["status"] != "failed") {
                let provider_id = payment["provider_id"].as_str().unwrap_or_default();
                if spellings(provider_id).any(|id| in_file.has(&id)) {
                    continue;
                }
                count += 1;
                if client.view == View::Json {
                    try_print_line!("{}", json!({"outcome": "missing", "payment": payment}));
                } else {
                    let [id, status, amount, currency, time] =
                        ["/id", "/status", "/amount", "/currency", "/created_at"]
                            .map(|pointer| cell(payment, pointer));
                    let provider_id = quoted(provider_id);
                    try_print_line!(
                        "not in the file, {provider_id}, {id}: {status}, {amount} {currency}, created {time}"
                    );
                }
            }
            after = page.next;
            if after.is_none() {
                return Ok(Some(count));
            }
        }
    }

    fn is_given(&self) -> bool {
        self.since.is_some() || self.until.is_some()
    }

    async fn page(
        &self,
        client: &Client,
        account: &str,
        after: Option<String>,
    ) -> Result<Page, ClientError> {
        let request = client.get("payments").query(self).query(&[("account", account)]);
        client.send(request.query(&[("limit", PAGE_ROWS)]).query(&[("after", after)])).await
    }
}

/// A report may write a number with zeros in front.
fn spellings(id: &str) -> impl Iterator<Item = String> {
    let is_number = id.bytes().all(|byte| byte.is_ascii_digit());
    let widest = if is_number { MAX_ID_DIGITS.max(id.len()) } else { id.len() };
    (id.len()..=widest).map(move |width| "0".repeat(width - id.len()) + id)
}
