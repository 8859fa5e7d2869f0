//! Lists as files. One page is read at a time, and no connection to the store is held between two,
//! so a slow download costs the gateway only one page of memory.

mod columns;
pub(crate) mod payments;
pub(crate) mod schedules;

use std::str::FromStr;

use actix_web::HttpResponse;
use actix_web::http::header::ContentDisposition;
use actix_web::web::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use serde::Serialize;
use serde_json::Value;
use subgate_domain::DecimalMark;
use subgate_domain::spreadsheet::escape;
use subgate_store::{Page, Paging, StoreError};

use self::columns::{Column, Kind};
use crate::problem::Problem;

const PAGE_ROWS: usize = 500;
/// Without it, Excel reads the file in a Windows code page.
const BYTE_ORDER_MARK: &str = "\u{feff}";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Format {
    /// With decimal commas, its separator is the semicolon.
    Csv(DecimalMark),
    JsonLines,
}

/// What can be a row of a file.
pub(crate) trait Exported: Serialize + 'static {
    /// What its list is paged by.
    type Id: FromStr + 'static;
    /// The file's name, without its extension.
    const NAME: &str;
    const COLUMNS: &[Column];

    /// The object that [`Self::COLUMNS`] point into.
    fn to_json(&self) -> Value {
        serde_json::json!(self)
    }
}

/// The first page is read before the answer starts, so that most failures still get a status code.
pub(crate) async fn download<T: Exported>(
    format: Format,
    read: impl AsyncFn(Paging<T::Id>) -> Result<Page<T>, StoreError> + 'static,
) -> Result<HttpResponse, Problem> {
    let (first, after) = format.page(&read(Paging::first(PAGE_ROWS)).await?);
    let start = Bytes::from([format.header::<T>(), first].concat());
    let rest = stream::try_unfold((read, after), move |(read, after)| async move {
        if after.is_none() {
            return Ok(None);
        }
        let (rows, after) = format.page(&read(Paging { after, limit: PAGE_ROWS }).await?);
        Ok::<_, StoreError>(Some((Bytes::from(rows), (read, after))))
    });
    let body = stream::iter([Ok(start)])
        .chain(rest)
        .inspect_err(|error| tracing::warn!(%error, "an export was cut short"));
    let (content_type, extension) = match format {
        Format::Csv(_) => ("text/csv; charset=utf-8", "csv"),
        Format::JsonLines => ("application/jsonl", "jsonl"),
    };
    Ok(HttpResponse::Ok()
        .content_type(content_type)
        .insert_header(ContentDisposition::attachment(format!("{}.{extension}", T::NAME)))
        .streaming(body))
}

impl Format {
    fn header<T: Exported>(self) -> Vec<u8> {
        let names: Vec<_> = T::COLUMNS.iter().map(|column| column.name).collect();
        match self {
            Self::Csv(mark) => {
                let names = names.join(&char::from(separator(mark)).to_string());
                format!("{BYTE_ORDER_MARK}{names}\r\n").into_bytes()
            }
            Self::JsonLines => Vec::new(),
        }
    }

    /// The page's rows, and the id to go on after.
    fn page<T: Exported>(self, page: &Page<T>) -> (Vec<u8>, Option<T::Id>) {
        let items = page.data.iter().map(T::to_json);
        let rows = match self {
            Self::Csv(mark) => {
                csv_rows(items, T::COLUMNS, mark).expect("rows of one length go to memory")
            }
            Self::JsonLines => items.flat_map(|item| json_line(&item, T::COLUMNS)).collect(),
        };
        (rows, page.next.as_deref().map(|id| id.parse().ok().expect("a cursor is an id")))
    }
}

fn separator(mark: DecimalMark) -> u8 {
    if mark == DecimalMark::Comma { b';' } else { b',' }
}

fn csv_rows(
    items: impl Iterator<Item = Value>,
    columns: &[Column],
    mark: DecimalMark,
) -> csv::Result<Vec<u8>> {
    let mut writer = csv::WriterBuilder::new()
        .delimiter(separator(mark))
        .terminator(csv::Terminator::CRLF)
        .from_writer(vec![]);
    for item in items {
        writer.write_record(columns.iter().map(|column| csv_cell(&item, column, mark)))?;
    }
    Ok(writer.into_inner().map_err(|error| error.into_error())?)
}

fn csv_cell(item: &Value, column: &Column, mark: DecimalMark) -> String {
    match (column.of(item), column.kind) {
        (Value::Null, _) => String::new(),
        (Value::Object(members), _) if members.is_empty() => String::new(),
        (Value::String(text), Kind::Text) => escape(text),
        (Value::String(text), Kind::Amount) if mark == DecimalMark::Comma => text.replace('.', ","),
        (Value::String(text), Kind::Own | Kind::Amount) => text.clone(),
        (other, _) => other.to_string(),
    }
}

fn json_line(item: &Value, columns: &[Column]) -> Vec<u8> {
    let member = |column: &Column| format!("\"{}\":{}", column.name, column.of(item));
    let members: Vec<_> = columns.iter().map(member).collect();
    format!("{{{}}}\n", members.join(",")).into_bytes()
}
