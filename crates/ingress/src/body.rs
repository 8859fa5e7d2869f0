//! Reading a request's body within its limits, and undoing its `Content-Encoding`.

use std::io::Read;
use std::time::Duration;

use actix_web::http::header::{CONTENT_ENCODING, CONTENT_LENGTH, HeaderMap};
use actix_web::web::Payload;
use bytes::Bytes;
use flate2::bufread::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};
use futures_util::TryStreamExt;
use tokio::time::timeout;

use crate::budget::Share;
use crate::rejection::Rejection;

pub(crate) const MAX_BYTES: usize = 256 * 1024;
const GZIP_MAGIC: &[u8] = &[0x1f, 0x8b];

pub(crate) struct Body {
    pub bytes: Bytes,
    /// Why `bytes` are still as they came, when they should have been inflated.
    pub fault: Option<&'static str>,
}

pub(crate) async fn read(
    headers: &HeaderMap,
    payload: Payload,
    patience: Duration,
    share: &mut Share,
) -> Result<Body, Rejection> {
    let declared = headers.get(CONTENT_LENGTH).and_then(|value| value.to_str().ok()?.parse().ok());
    if declared.is_some_and(|bytes: u64| bytes > MAX_BYTES as u64) {
        return Err(Rejection::TooLarge);
    }
    let sent = timeout(patience, collect(payload, share)).await;
    let sent = sent.map_err(|_| Rejection::Incomplete)??;
    match inflate(headers, &sent) {
        Ok(None) => Ok(Body { bytes: sent, fault: None }),
        Ok(Some(inflated)) if inflated.len() > MAX_BYTES => Err(Rejection::TooLarge),
        Ok(Some(inflated)) => {
            share.grow(inflated.len().saturating_sub(sent.len()))?;
            Ok(Body { bytes: inflated.into(), fault: None })
        }
        Err(fault) => Ok(Body { bytes: sent, fault: Some(fault) }),
    }
}

/// Copies even a lone chunk, which would otherwise pin the connection's whole read buffer.
async fn collect(mut payload: Payload, share: &mut Share) -> Result<Bytes, Rejection> {
    let mut body = Vec::new();
    while let Some(chunk) = payload.try_next().await.map_err(|_| Rejection::Incomplete)? {
        if body.len() + chunk.len() > MAX_BYTES {
            return Err(Rejection::TooLarge);
        }
        share.grow(chunk.len())?;
        body.extend_from_slice(&chunk);
    }
    Ok(body.into())
}

/// `None` for a body that is not compressed. Gzip is also known by its first bytes, and a label
/// that names no compression (some senders put their charset there) is ignored.
fn inflate(headers: &HeaderMap, sent: &[u8]) -> Result<Option<Vec<u8>>, &'static str> {
    let labelled = |name: &str| {
        let lines = headers.get_all(CONTENT_ENCODING).filter_map(|line| line.to_str().ok());
        lines.flat_map(|line| line.split(',')).any(|label| label.trim().eq_ignore_ascii_case(name))
    };
    if sent.starts_with(GZIP_MAGIC) || labelled("gzip") || labelled("x-gzip") {
        unpack(MultiGzDecoder::new(sent)).map(Some).ok_or("the body is not valid gzip")
    } else if labelled("deflate") {
        // The standard asks for a zlib wrapper, which many senders leave out.
        let inflated = unpack(ZlibDecoder::new(sent)).or_else(|| unpack(DeflateDecoder::new(sent)));
        inflated.map(Some).ok_or("the body is not valid deflate")
    } else if ["br", "zstd", "compress"].into_iter().any(labelled) {
        Err("the Content-Encoding is not supported: use gzip, deflate or none")
    } else {
        Ok(None)
    }
}

/// Stops one byte past the limit.
fn unpack(decoder: impl Read) -> Option<Vec<u8>> {
    let mut inflated = Vec::new();
    decoder.take(MAX_BYTES as u64 + 1).read_to_end(&mut inflated).ok()?;
    Some(inflated)
}
