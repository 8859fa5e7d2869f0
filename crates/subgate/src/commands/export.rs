//! `subgate export`.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::Context;
use serde::Serialize;
use subgate_domain::DecimalMark;
use tempfile::NamedTempFile;

use super::{payments, schedules, subscriptions};
use crate::client::{Client, Page, View};
use crate::stdout::{print_note, write_bytes};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Write subscriptions, newest first, in a form that `subgate import` reads
    Subscriptions {
        #[command(flatten)]
        filter: subscriptions::Filter,
        #[command(flatten)]
        target: Target,
    },
    /// Write schedules, in a form that gives another gateway the same coming charges
    Schedules {
        #[command(flatten)]
        filter: schedules::Filter,
        #[command(flatten)]
        target: Target,
    },
    /// Write payments, newest first
    Payments {
        #[command(flatten)]
        filter: payments::Filter,
        #[command(flatten)]
        target: Target,
    },
    /// Write refunds, each with its payment
    Refunds {
        #[command(flatten)]
        filter: RefundFilter,
        #[command(flatten)]
        target: Target,
    },
}

#[derive(clap::Args, Serialize)]
pub struct RefundFilter {
    /// Only those of this account
    #[arg(long, value_name = "NAME")]
    account: Option<String>,
    /// Only those that got their status at or after this: an RFC 3339 time, a date such as
    /// 2026-12-01, or an age such as 1h. A date starts in the zone of --account, or else in UTC
    #[arg(long, value_name = "TIME")]
    since: Option<String>,
    /// Only those that got their status before this
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
}

#[derive(clap::Args)]
pub struct Target {
    /// The file to write, which appears only once it is complete [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// [default: csv; jsonl with --json, or for a file that ends in .jsonl]
    #[arg(long, value_parser = ["csv", "jsonl"])]
    format: Option<String>,
    /// point, or comma for decimal commas and semicolons between the cells [default: point]
    #[arg(long, value_name = "MARK")]
    decimal_mark: Option<DecimalMark>,
}

impl Command {
    pub async fn run(self, client: &Client) -> anyhow::Result<()> {
        match self {
            Self::Subscriptions { filter, target } => {
                target.write(client, "subscriptions", &filter).await
            }
            Self::Schedules { filter, target } => target.write(client, "schedules", &filter).await,
            Self::Payments { filter, target } => target.write(client, "payments", &filter).await,
            Self::Refunds { filter, target } => {
                check_filter(client, "payments", &[("account", &filter.account)]).await?;
                target.download(client, "refunds", &filter).await
            }
        }
    }
}

/// Prints the warnings about a filter, for which only a list has a place. Returns its first item.
async fn check_filter(
    client: &Client,
    list: &str,
    filter: &impl Serialize,
) -> anyhow::Result<Page> {
    let first: Page = client.send(client.get(list).query(filter).query(&[("limit", 1)])).await?;
    first.print_warnings();
    Ok(first)
}

impl Target {
    async fn write(
        &self,
        client: &Client,
        list: &str,
        filter: &impl Serialize,
    ) -> anyhow::Result<()> {
        self.format(client.view)?;
        if check_filter(client, list, filter).await?.data.is_empty() {
            print_note!("Nothing was found.");
        }
        self.download(client, list, filter).await
    }

    async fn download(
        &self,
        client: &Client,
        list: &str,
        filter: &impl Serialize,
    ) -> anyhow::Result<()> {
        let request = client.get(&format!("exports/{list}")).query(filter);
        let request = request.query(&[("format", self.format(client.view)?)]);
        let request = request.query(&[("decimal_mark", self.decimal_mark)]);
        let Some(path) = self.output.as_deref().filter(|path| *path != "-") else {
            return client.download(request, |part| Ok(write_bytes(part)?)).await;
        };
        let unwritable = || format!("cannot write {}", path.display());
        // A rename would replace a device or a pipe.
        anyhow::ensure!(path.is_file() || !path.exists(), "{} is not a file", path.display());
        let folder = path.parent().filter(|folder| *folder != "").unwrap_or(Path::new("."));
        let mut file = NamedTempFile::new_in(folder).with_context(unwritable)?;
        client.download(request, |part| file.write_all(part).with_context(unwritable)).await?;
        file.persist(path).with_context(unwritable).map(drop)
    }

    fn format(&self, view: View) -> anyhow::Result<&str> {
        let extension = self.output.as_deref().and_then(Path::extension).unwrap_or_default();
        let ends_in =
            |names: [&str; 2]| names.iter().any(|name| extension.eq_ignore_ascii_case(name));
        anyhow::ensure!(
            !ends_in(["xlsx", "xls"]),
            "an export cannot be a workbook; name the file .csv"
        );
        let is_json = view == View::Json || ends_in(["jsonl", "ndjson"]);
        Ok(self.format.as_deref().unwrap_or(if is_json { "jsonl" } else { "csv" }))
    }
}
