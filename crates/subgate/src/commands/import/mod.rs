//! `subgate import`.
//!
//! `delimited`, `workbook` and `json_lines` read the file once, within its `limits`, and `rows` keeps
//! its rows in a temporary file. `upload` then sends them twice: to be checked, and to be written.
//! So what is written is what was checked. The API reads the values. Only `kind` knows what the rows
//! are.

mod archive;
mod cell;
mod columns;
mod compat;
mod date_columns;
mod delimited;
mod json_lines;
mod kind;
mod limits;
mod missing;
mod numbers;
mod repeats;
mod report;
mod row;
mod rows;
mod table;
mod text;
mod upload;
mod workbook;
mod xls;

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};

use anyhow::Context;
use serde::Serialize;
use subgate_domain::input::Charset;
use subgate_domain::{DateOrder, DecimalMark};

use self::columns::{MappedValue, Mapping, default_value, mapped_column};
use self::kind::Kind;
use self::limits::FILE_BYTES;
use self::rows::{Collector, Rows};
use self::upload::{Pass, Upload};
use super::pairs::Pair;
use crate::client::Client;
use crate::stdout::print_note;

/// What is wrong with the file's content.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct InvalidFile(String);

fn invalid(cause: impl ToString) -> anyhow::Error {
    InvalidFile(cause.to_string()).into()
}

#[derive(clap::Args)]
pub struct Args {
    /// A CSV, TSV, JSON Lines, XLSX, XLS or ODS file; `-` reads standard input
    file: PathBuf,
    #[command(flatten)]
    options: Options,
    /// The file is the provider's report of payments: add the missing ones, and raise the known ones
    #[arg(long)]
    payments: bool,
    #[command(flatten)]
    span: missing::Span,
    /// Say what would happen, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Import the valid rows even if others are not
    #[arg(long)]
    skip_invalid: bool,
    /// Read a column as this field, or skip it with the field -; may be repeated
    #[arg(long, value_name = "COLUMN=FIELD", value_parser = mapped_column)]
    map: Vec<Pair>,
    /// Read one of a field's values as another, in any letter case; may be repeated
    #[arg(long, value_name = "FIELD:FROM=TO", value_parser = MappedValue::parse)]
    map_value: Vec<MappedValue>,
    /// A value for every row that has none; may be repeated
    #[arg(long, value_name = "FIELD=VALUE", value_parser = default_value)]
    default: Vec<Pair>,
    /// The file's encoding, such as windows-1251, cp850 or macintosh, if it is not Unicode
    #[arg(long, value_name = "NAME")]
    charset: Option<Charset>,
    /// The sheet to read, where several have a provider_id column
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
}

/// What is sent with each page of rows.
#[derive(clap::Args, Serialize)]
struct Options {
    /// The account that the rows belong to
    #[arg(long, value_name = "NAME")]
    account: String,
    /// How to read a date such as 05/06/2027: dmy, mdy or ymd
    #[arg(long, value_name = "ORDER")]
    date_order: Option<DateOrder>,
    /// How to read an amount such as 1.500: point or comma
    #[arg(long, value_name = "MARK")]
    decimal_mark: Option<DecimalMark>,
    /// The zone of the times that have no offset, such as UTC [default: the account's]
    #[arg(long, value_name = "ZONE")]
    #[serde(skip_serializing_if = "Option::is_none")]
    timezone: Option<String>,
}

impl Args {
    pub async fn run(mut self, client: &Client) -> anyhow::Result<()> {
        let rows = self.read(if self.payments { &kind::PAYMENTS } else { &kind::SUBSCRIPTIONS });
        let rows = rows.with_context(|| format!("cannot import {}", self.file.display()))?;
        if self.options.timezone.is_none() {
            self.options.timezone =
                date_columns::zone_in_names(rows.date_columns()).map(Into::into);
        }
        let account = &self.options.account;
        self.span.check(client, account).await?;
        let mut warnings = report::Warnings::default();
        let upload = Upload { client, options: &self.options, rows: &rows };
        let checked = upload
            .run(if self.dry_run { Pass::DryRun } else { Pass::Check }, &mut warnings)
            .await?;
        let is_refused = checked.invalid > 0 && !self.skip_invalid;
        if self.dry_run || !is_refused {
            let counts = match self.dry_run {
                true => checked,
                false => upload.run(Pass::Write, &mut warnings).await.context(
                    "the import stopped partway; run the same command again to finish it",
                )?,
            };
            let missing = self.span.list_missing(client, account, &rows.repeats).await?;
            report::counts(client.view, counts, rows.skipped, missing, self.dry_run);
        }
        if is_refused {
            let rows = report::rows(checked.invalid);
            return Err(invalid(format_args!(
                "{rows} cannot be used, so nothing was imported; fix the file, or add \
                 --skip-invalid to import the rest"
            )));
        }
        Ok(())
    }

    fn read(&self, kind: &'static Kind) -> anyhow::Result<Rows> {
        let mut file = open(&self.file)?;
        let mut signature = Vec::new();
        (&file).take(4).read_to_end(&mut signature)?;
        file.rewind()?;
        let mapping = Mapping::new(kind, &self.map)?;
        let mut rows = Collector::new(self, &mapping)?;
        let is_zipped = signature == workbook::ZIP_SIGNATURE;
        let is_workbook = is_zipped || signature == workbook::COMPOUND_FILE_SIGNATURE;
        if is_workbook && self.charset.is_some() || !is_workbook && self.sheet.is_some() {
            print_note!(
                "warning: --charset is only for text files, and --sheet only for workbooks"
            );
        }
        if is_workbook {
            workbook::read(file, is_zipped, self.sheet.as_deref(), &mut rows)?;
        } else {
            let text = text::decode(file, self.charset)?;
            match json_lines::is_json(&text)? {
                true => json_lines::read(&text, &mut rows)?,
                false => delimited::read(&text, &mut rows)?,
            }
        }
        rows.finish()
    }
}

/// A pipe is copied to a temporary file, since the input is read more than once.
fn open(path: &Path) -> anyhow::Result<File> {
    let copy = |pipe: &mut dyn Read| {
        let mut file = tempfile::tempfile()?;
        io::copy(&mut pipe.take(FILE_BYTES.max + 1), &mut file)?;
        file.rewind().map(|()| file)
    };
    let file = match path == "-" {
        true => copy(&mut io::stdin())?,
        false if path.is_file() => File::open(path)?,
        false => copy(&mut File::open(path)?)?,
    };
    match file.metadata()?.len() {
        0 => Err(invalid("it is empty")),
        bytes => FILE_BYTES.check(bytes).map(|()| file),
    }
}
