//! The public keys that sign Yandex Pay's webhooks, fetched when needed and cached.

use std::collections::HashMap;
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED, UnparsedPublicKey};
use subgate_domain::Mask;
use subgate_domain::input::{Json, Object};
use tokio::sync::Mutex;
use tokio::time::Instant;
use url::Url;

use super::values::base64url;
use crate::Refusal;
use crate::http::{Call, Client, Method};
use crate::wire::ParseError;

const LIFETIME: Duration = Duration::from_mins(10);
/// Anyone can name an unknown key, so that may cause a fetch only this often.
const MIN_FETCH_INTERVAL: Duration = Duration::from_mins(1);
const AFTER_FAILURE: Duration = Duration::from_secs(1);

/// The first byte of a point that is written as its two coordinates.
const UNCOMPRESSED: u8 = 4;

type Key = UnparsedPublicKey<Vec<u8>>;
type KeySet = HashMap<String, Key>;

pub struct Keys {
    client: Arc<Client>,
    url: Url,
    path: &'static [&'static str],
    /// With the time of their fetch.
    cached: RwLock<Option<(Instant, Arc<KeySet>)>>,
    /// Held during a fetch, so that there is one at a time and known keys never wait for it.
    next_fetch: Mutex<Option<Instant>>,
}

impl Keys {
    pub fn new(client: Arc<Client>, url: Url, path: &'static [&'static str]) -> Self {
        Self { client, url, path, cached: RwLock::default(), next_fetch: Mutex::default() }
    }

    pub async fn get(&self, kid: &str) -> Result<Key, Refusal> {
        if let Ok(key) = self.cached(kid) {
            return Ok(key);
        }
        let mut next_fetch = self.next_fetch.lock().await;
        let known = self.cached(kid);
        if known.is_ok() || next_fetch.is_some_and(|at| Instant::now() < at) {
            return known;
        }
        let is_search = self.fresh().is_some();
        let pause = if is_search { MIN_FETCH_INTERVAL } else { AFTER_FAILURE };
        // Set before the fetch as well, since this future is dropped if the sender hangs up.
        *next_fetch = Some(Instant::now() + pause);
        self.fetch().await;
        let found = self.cached(kid);
        *next_fetch = match (&found, self.fresh()) {
            (Ok(_), _) if !is_search => None,
            (_, Some(_)) => Some(Instant::now() + MIN_FETCH_INTERVAL),
            (_, None) => Some(Instant::now() + AFTER_FAILURE),
        };
        found
    }

    fn fresh(&self) -> Option<Arc<KeySet>> {
        let cached = self.cached.read().unwrap_or_else(PoisonError::into_inner).clone();
        cached.filter(|(fetched_at, _)| fetched_at.elapsed() < LIFETIME).map(|(_, keys)| keys)
    }

    fn cached(&self, kid: &str) -> Result<Key, Refusal> {
        let keys =
            self.fresh().ok_or(Refusal::Unavailable("the signing keys cannot be fetched"))?;
        keys.get(kid).cloned().ok_or(Refusal::Unavailable("the token's key is not published"))
    }

    async fn fetch(&self) {
        let call = Call::new(Method::GET, self.path, |reply| reply.success(key_set));
        match self.client.run("fetch_keys", &self.url, &call, &Mask::default()).await.outcome {
            Ok(keys) => {
                let mut cached = self.cached.write().unwrap_or_else(PoisonError::into_inner);
                *cached = Some((Instant::now(), Arc::new(keys)));
            }
            Err(failure) => tracing::warn!(%failure, "Yandex Pay's signing keys were not fetched"),
        }
    }
}

/// Keys of other kinds are passed over.
fn key_set(body: &Object<'_>) -> Result<KeySet, ParseError> {
    let key = |key: Json<'_>| {
        let key = key.object().filter(|key| key.text("crv").as_deref() == Some("P-256"))?;
        let point = [vec![UNCOMPRESSED], base64url(&key.text("x")?)?, base64url(&key.text("y")?)?];
        Some((key.text("kid")?.into_owned(), Key::new(&ECDSA_P256_SHA256_FIXED, point.concat())))
    };
    let keys = body.get("keys").and_then(Json::list).ok_or(ParseError::missing("keys"))?;
    Ok(keys.into_iter().filter_map(key).collect())
}

#[cfg(test)]
mod tests {
    use subgate_domain::input::{Faults, Field};

    use super::*;
    use crate::tests::server::{Server, answer};

    #[tokio::test]
    async fn a_withdrawn_key_is_trusted_only_until_the_cache_runs_out() {
        let published = r#"{"keys": [{"kid": "k", "crv": "P-256", "x": "AA", "y": "AA"}]}"#;
        let server = Server::giving([answer(200, published), answer(200, r#"{"keys": []}"#)]);
        let client = Field::new("", None, &Faults::default()).section(|settings| {
            Client::configure("shop".parse().unwrap(), Duration::from_secs(10), settings)
        });
        let keys = Keys::new(Arc::new(client), server.url.parse().unwrap(), &[]);
        assert!(keys.get("k").await.is_ok() && keys.get("k").await.is_ok());
        keys.cached.write().unwrap().as_mut().unwrap().0 -= LIFETIME;
        assert!(keys.get("k").await.is_err());
        assert_eq!(server.requests().len(), 2);
    }
}
