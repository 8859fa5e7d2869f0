//! Bodies, query strings and paths, read by the same rules as every other input.

use std::pin::Pin;
use std::str::FromStr;
use std::time::Duration;

use actix_web::body::MessageBody;
use actix_web::dev::{Payload, ServiceRequest, ServiceResponse};
use actix_web::http::header::{CONTENT_ENCODING, CONTENT_TYPE};
use actix_web::middleware::Next;
use actix_web::{Error, FromRequest, HttpRequest};
use futures_util::TryStreamExt;
use subgate_domain::input::{
    Charset, Fault, Faults, Field, Fields, Guess, InflateError, Json, decode, decode_strictly,
    inflate,
};
use subgate_store::Paging;
use subgate_worker::Audit;
use tokio::time::timeout;

use crate::problem::{Code, Problem};

const MAX_BODY_BYTES: usize = 256 * 1024;
const BODY_TIMEOUT: Duration = Duration::from_secs(10);
const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 1000;
pub(crate) const MAX_NOTE_CHARS: usize = 1000;

/// A request's body, inflated, and in UTF-8 if it declares another charset. Its type is ignored.
pub(crate) struct Body(pub Vec<u8>);

impl FromRequest for Body {
    type Error = Problem;
    type Future = Pin<Box<dyn Future<Output = Result<Self, Problem>>>>;

    fn from_request(request: &HttpRequest, payload: &mut Payload) -> Self::Future {
        let (request, payload) = (request.clone(), payload.take());
        Box::pin(async move {
            let sent =
                timeout(BODY_TIMEOUT, collect(payload)).await.map_err(|_| incomplete())??;
            let encodings =
                request.headers().get_all(CONTENT_ENCODING).filter_map(|line| line.to_str().ok());
            match inflate(encodings, &sent, MAX_BODY_BYTES) {
                Ok(inflated) => Ok(Self(as_declared(&request, inflated.unwrap_or(sent)))),
                Err(InflateError::TooLarge) => Err(too_large()),
                Err(error) => Err(vec![Fault::new(
                    "Content-Encoding",
                    format_args!("cannot be undone: {error}"),
                )]
                .into()),
            }
        })
    }
}

fn as_declared(request: &HttpRequest, bytes: Vec<u8>) -> Vec<u8> {
    let header = |name| request.headers().get(name).and_then(|value| value.to_str().ok());
    let charset = Charset::declared(header(CONTENT_TYPE), header(CONTENT_ENCODING));
    if let Some(guess) = Guess::of(&bytes, charset) {
        tracing::warn!("a request {guess}");
    }
    charset.and_then(|charset| charset.decode(&bytes)).map_or(bytes, String::into_bytes)
}

async fn collect(mut payload: Payload) -> Result<Vec<u8>, Problem> {
    let mut body = Vec::new();
    while let Some(chunk) = payload.try_next().await.map_err(|_| incomplete())? {
        if body.len() + chunk.len() > MAX_BODY_BYTES {
            return Err(too_large());
        }
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}

fn incomplete() -> Problem {
    Problem::new(
        Code::RequestTimeout,
        format_args!("the body did not arrive whole within {BODY_TIMEOUT:?}"),
    )
}

fn too_large() -> Problem {
    Problem::new(Code::TooLarge, format_args!("the body is over {MAX_BODY_BYTES} bytes"))
}

impl Body {
    /// An empty body is read as `{}`. A blank value is refused: an unset variable in a script must
    /// not widen what an operation applies to.
    pub fn read<T>(&self, read: impl FnOnce(&Fields<'_>) -> Option<T>) -> Result<T, Problem> {
        let text = decode_strictly(&self.0).map_err(|error| vec![error.fault()])?;
        object(if text.trim().is_empty() { "{}" } else { &text }, |fields| {
            fields.whole().refuse_empty_members();
            read(fields)
        })
    }

    /// For a write that takes only a `note`, which goes into its audit entry.
    pub fn read_note(&self) -> Result<(), Problem> {
        self.read(|fields| {
            fields.get("note").text(MAX_NOTE_CHARS);
            Some(())
        })
    }

    /// As [`Self::read_note`], for the routes that took any body in 0.1.0. They still do, unless it
    /// asks for a dry run, which they do not have.
    pub fn read_note_leniently(&self) -> Result<(), Problem> {
        let text = decode(&self.0);
        let Ok(json) = Json::parse(&text) else { return Ok(()) };
        if json.object().and_then(|body| body.get("dry_run")?.boolean()) == Some(true) {
            return Err(vec![Fault::new("dry_run", "is not possible on this route")].into());
        }
        note_in_audit(json);
        Ok(())
    }
}

/// A write takes its arguments in its body, and must not ignore a `limit` or a `dry_run` that was
/// put in its query string. The replay of one delivery reads its own.
pub(crate) async fn refuse_unexpected_queries(
    request: ServiceRequest,
    next: Next<impl MessageBody>,
) -> Result<ServiceResponse<impl MessageBody>, Error> {
    if !request.method().is_safe() && !request.path().starts_with("/v1/deliveries/dlv_") {
        query(request.request(), |_| Some(()))?;
    }
    next.call(request).await
}

/// Reads the query string as an object of strings.
pub(crate) fn query<T>(
    request: &HttpRequest,
    read: impl FnOnce(&Fields<'_>) -> Option<T>,
) -> Result<T, Problem> {
    let quoted = |text: &str| serde_json::Value::from(text).to_string();
    let pairs = url::form_urlencoded::parse(request.query_string().as_bytes());
    let members: Vec<_> =
        pairs.map(|(key, value)| format!("{}:{}", quoted(&key), quoted(&value))).collect();
    object(&format!("{{{}}}", members.join(",")), read)
}

fn object<T>(text: &str, read: impl FnOnce(&Fields<'_>) -> Option<T>) -> Result<T, Problem> {
    let json =
        Json::parse(text).map_err(|error| vec![Fault::new("body", format_args!("is {error}"))])?;
    note_in_audit(json);
    let faults = Faults::default();
    Ok(faults.verdict(Field::new("", Some(json), &faults).section(read))?)
}

/// Takes a request's `note` and `account` into its audit entry. A dry run gets no entry.
fn note_in_audit(input: Json<'_>) {
    let Some(audit) = Audit::current() else { return };
    let input = input.object().unwrap_or_default();
    if let Some(note) = input.text("note") {
        audit.set_note(&note);
    }
    if let Some(account) = input.text("account").and_then(|name| name.parse().ok()) {
        audit.set_account(&account);
    }
    if input.get("dry_run").and_then(Json::boolean) == Some(true) {
        audit.mark_done();
    }
}

/// A segment of the path. One that is malformed names nothing, so it is a 404.
pub(crate) fn segment<T: FromStr>(request: &HttpRequest, name: &str) -> Result<T, Problem> {
    request.match_info().query(name).parse().map_err(|_| Problem::not_found(name))
}

pub(crate) fn limit(fields: &Fields<'_>) -> usize {
    fields.get("limit").integer(1..=MAX_LIMIT).unwrap_or(DEFAULT_LIMIT)
}

pub(crate) fn paging<Id: FromStr<Err: std::fmt::Display>>(fields: &Fields<'_>) -> Paging<Id> {
    Paging { after: fields.get("after").parse(), limit: limit(fields) }
}

/// A date is in UTC.
pub(crate) fn time(field: &Field<'_>) -> Option<jiff::Timestamp> {
    field.moment(subgate_clock::now(), &jiff::tz::TimeZone::UTC)
}
