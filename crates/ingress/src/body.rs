//! Reading a request's body within its limits, and undoing its `Content-Encoding`.

use std::time::Duration;

use actix_web::http::header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, HeaderMap};
use actix_web::web::Payload;
use bytes::Bytes;
use futures_util::TryStreamExt;
use subgate_domain::AccountName;
use subgate_domain::input::{Charset, Guess, InflateError, decode, inflate};
use tokio::time::timeout;

use crate::in_flight::InFlightPermit;
use crate::rejection::Rejection;

pub(crate) const MAX_BYTES: usize = 256 * 1024;

/// A request's body, after decompression.
pub(crate) struct Body {
    pub bytes: Bytes,
    /// Set if decompression failed. `bytes` then holds the body as it was sent.
    pub fault: Option<InflateError>,
}

impl Body {
    /// Converts the body to UTF-8 if it would be misread without its declared charset. A replay
    /// reads the stored body with no headers, so the charset would be lost.
    pub fn apply_charset(
        &mut self,
        account: &AccountName,
        headers: &HeaderMap,
        permit: &mut InFlightPermit,
    ) -> Result<(), Rejection> {
        if self.fault.is_some() || self.bytes.is_ascii() {
            return Ok(());
        }
        let header = |name| headers.get(name).and_then(|value| value.to_str().ok());
        let charset = Charset::declared(header(CONTENT_TYPE), header(CONTENT_ENCODING));
        let declared = charset.and_then(|charset| charset.decode(&self.bytes));
        if let Some(guess) = Guess::of(&self.bytes, charset) {
            tracing::warn!(%account, read_as = %guess.charset, "a webhook {guess}");
        }
        if let Some(text) = declared.filter(|text| *text != decode(&self.bytes)) {
            permit.grow(text.len().saturating_sub(self.bytes.len()))?;
            self.bytes = text.into();
        }
        Ok(())
    }
}

pub(crate) async fn read(
    headers: &HeaderMap,
    payload: Payload,
    max_wait: Duration,
    permit: &mut InFlightPermit,
) -> Result<Body, Rejection> {
    let declared = headers.get(CONTENT_LENGTH).and_then(|value| value.to_str().ok()?.parse().ok());
    if declared.is_some_and(|bytes: u64| bytes > MAX_BYTES as u64) {
        return Err(Rejection::TooLarge);
    }
    let sent = timeout(max_wait, collect(payload, permit)).await;
    let sent = sent.map_err(|_| Rejection::Incomplete)??;
    let encodings = headers.get_all(CONTENT_ENCODING).filter_map(|line| line.to_str().ok());
    match inflate(encodings, &sent, MAX_BYTES) {
        Ok(None) => Ok(Body { bytes: sent, fault: None }),
        Err(InflateError::TooLarge) => Err(Rejection::TooLarge),
        Ok(Some(inflated)) => {
            permit.grow(inflated.len().saturating_sub(sent.len()))?;
            Ok(Body { bytes: inflated.into(), fault: None })
        }
        Err(fault) => Ok(Body { bytes: sent, fault: Some(fault) }),
    }
}

/// Copies even a lone chunk, which would otherwise pin the connection's whole read buffer.
async fn collect(mut payload: Payload, permit: &mut InFlightPermit) -> Result<Bytes, Rejection> {
    let mut body = Vec::new();
    while let Some(chunk) = payload.try_next().await.map_err(|_| Rejection::Incomplete)? {
        if body.len() + chunk.len() > MAX_BYTES {
            return Err(Rejection::TooLarge);
        }
        permit.grow(chunk.len())?;
        body.extend_from_slice(&chunk);
    }
    Ok(body.into())
}
