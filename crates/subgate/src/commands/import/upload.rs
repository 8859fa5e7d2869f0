//! Sending the rows to the API, a page at a time.

use std::iter::Peekable;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use subgate_domain::input::Fault;
use subgate_domain::{RowCounts, RowOutcome, RowResult, Warning};

use super::Options;
use super::repeats::Repeat;
use super::report::{self, Warnings};
use super::row::Row;
use super::rows::{MAX_ROW_BYTES, Rows};
use crate::client::{Client, ClientError};
use crate::stdout::print_note;

const PAGE_ROWS: usize = 500;
/// Rows are sorted, and their results are put back in order, within a run of this size.
const RUN_ROWS: usize = 16_000;
const RUN_BYTES: usize = 16 << 20;
const PROGRESS_EVERY: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Pass {
    /// Lists the faults and the warnings.
    Check,
    /// Writes the valid rows, and lists the changes and the conflicts.
    Write,
    /// Lists all of these, and writes nothing.
    DryRun,
}

pub struct Upload<'a> {
    pub client: &'a Client,
    pub options: &'a Options,
    pub rows: &'a Rows,
}

#[derive(Serialize)]
struct Request<'a> {
    #[serde(flatten)]
    options: &'a Options,
    dry_run: bool,
    skip_invalid: bool,
    rows: Vec<&'a RawValue>,
}

#[derive(Deserialize)]
struct Answer {
    rows: Vec<RowResult>,
}

impl Upload<'_> {
    pub async fn run(&self, pass: Pass, warnings: &mut Warnings) -> anyhow::Result<RowCounts> {
        let mut counts = RowCounts::default();
        let (mut done, mut shown_at) = (0, Instant::now());
        let verb = if pass == Pass::Write { "Sent" } else { "Checked" };
        let mut rows = self.rows.read()?.peekable();
        while rows.peek().is_some() {
            let mut run = take(&mut rows, RUN_ROWS, RUN_BYTES)?;
            // Ids start with their time. In the file's order, each row would change pages of its own
            // in every index of ids, and ever more of them as the table grows.
            if run.len() > PAGE_ROWS {
                run.sort_by(|a, b| a.id_time.cmp(&b.id_time));
            }
            let (mut run, mut results) = (run.into_iter().map(Ok).peekable(), Vec::new());
            let sent = async {
                while run.peek().is_some() {
                    let page = take(&mut run, PAGE_ROWS, MAX_ROW_BYTES)?;
                    done += page.len() as u64;
                    let answers = self.send(&page, pass).await?;
                    results.extend(page.into_iter().zip(answers));
                    if done < self.rows.count && shown_at.elapsed() >= PROGRESS_EVERY {
                        print_note!("{verb} {done} of {}.", report::rows(self.rows.count));
                        shown_at = Instant::now();
                    }
                }
                anyhow::Ok(())
            };
            // What was written before a failure is still listed.
            let sent = sent.await;
            results.sort_unstable_by_key(|(row, _)| row.number);
            for (row, result) in &results {
                counts.add(result.outcome);
                self.list(pass, row, result, warnings)?;
            }
            sent?;
        }
        if done > 0 {
            print_note!("{verb} {done} of {}.", report::rows(self.rows.count));
        }
        warnings.print();
        Ok(counts)
    }

    /// One result for each row.
    async fn send(&self, page: &[Row], pass: Pass) -> anyhow::Result<Vec<RowResult>> {
        let known: Vec<_> = page.iter().map(|row| self.known_result(row)).collect();
        // A check also asks about a row that is known to be invalid, to list all of its faults.
        let is_sent = |row: &Row, known: &Option<RowResult>| {
            known.is_none()
                || pass == Pass::Check && row.faults.iter().any(|it| !it.field.is_empty())
        };
        let sent = page.iter().zip(&known).filter(|(row, known)| is_sent(row, known));
        let request = Request {
            options: self.options,
            dry_run: pass != Pass::Write,
            skip_invalid: true,
            rows: sent.map(|(row, _)| &*row.fields).collect(),
        };
        let answer: Answer =
            self.client.send(self.client.post(self.rows.kind.route).json(&request)).await?;
        let (mut answers, mut results) = (answer.rows.into_iter(), Vec::new());
        for (row, known) in page.iter().zip(known) {
            let answer = is_sent(row, &known).then(|| answers.next()).flatten();
            results.push(match (known, answer) {
                (Some(mut known), answer) => {
                    let mut more = answer.map(|answer| answer.errors).unwrap_or_default();
                    more.retain(|fault| known.errors.iter().all(|it| it.field != fault.field));
                    known.errors.extend(more);
                    known
                }
                (None, answer) => answer.ok_or(ClientError::NotTheApi)?,
            });
        }
        Ok(results)
    }

    /// The result of a row that only the whole file shows to be invalid or needless.
    fn known_result(&self, row: &Row) -> Option<RowResult> {
        let mut faults = row.faults.clone();
        match self.rows.repeats.of(row) {
            Some(Repeat::Differs(other)) => {
                let message = format_args!("is also in row {other}, with other values; keep one");
                faults.push(Fault::new("provider_id", message));
            }
            Some(Repeat::Copy) if faults.is_empty() => {
                let warnings = vec![Warning::new(
                    "provider_id",
                    "is also in an earlier row with the same values",
                )];
                return Some(RowResult { warnings, ..RowResult::new(RowOutcome::Unchanged, None) });
            }
            _ => {}
        }
        (!faults.is_empty()).then(|| RowResult::invalid(faults))
    }

    fn list(
        &self,
        pass: Pass,
        row: &Row,
        result: &RowResult,
        warnings: &mut Warnings,
    ) -> anyhow::Result<()> {
        for warning in &result.warnings {
            warnings.add(row.number, warning.to_string());
        }
        let is_listed = match result.outcome {
            RowOutcome::Unchanged => false,
            RowOutcome::New => self.rows.kind.lists_new && pass != Pass::Check,
            RowOutcome::Changed | RowOutcome::Conflicting => pass != Pass::Check,
            RowOutcome::Invalid => pass != Pass::Write,
        };
        if is_listed {
            // A reader that has seen enough must not end an import as if it were complete.
            let printed = report::row(self.client.view, row, result, self.rows);
            printed.or_else(|error| if error.is_closed_pipe() { Ok(()) } else { Err(error) })?;
        }
        Ok(())
    }
}

/// The next rows, within both limits. No row is larger than a page.
fn take(
    rows: &mut Peekable<impl Iterator<Item = anyhow::Result<Row>>>,
    max_rows: usize,
    max_bytes: usize,
) -> anyhow::Result<Vec<Row>> {
    let mut bytes = 0;
    let mut fits = |row: &anyhow::Result<Row>| {
        bytes += row.as_ref().map_or(0, |row| row.fields.get().len());
        bytes <= max_bytes
    };
    std::iter::from_fn(|| rows.next_if(&mut fits)).take(max_rows).collect()
}
