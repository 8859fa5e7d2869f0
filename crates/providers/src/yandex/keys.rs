//! The public keys that sign Yandex Pay's webhooks, fetched when needed and cached.

use std::collections::HashMap;
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use jsonwebtoken::DecodingKey;
use subgate_domain::input::{Json, Object};
use tokio::sync::Mutex;
use tokio::time::Instant;
use url::Url;

use crate::Refusal;
use crate::http::{Call, Client, Method};
use crate::wire::Misread;

const LIFETIME: Duration = Duration::from_mins(10);
/// Anyone can name an unknown key, so that may cause a fetch only this often.
const BETWEEN_SEARCHES: Duration = Duration::from_mins(1);
const AFTER_FAILURE: Duration = Duration::from_secs(1);

type KeySet = HashMap<String, DecodingKey>;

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

    pub async fn get(&self, kid: &str) -> Result<DecodingKey, Refusal> {
        if let Ok(key) = self.cached(kid) {
            return Ok(key);
        }
        let mut next_fetch = self.next_fetch.lock().await;
        let known = self.cached(kid);
        if known.is_ok() || next_fetch.is_some_and(|at| Instant::now() < at) {
            return known;
        }
        let is_search = self.fresh().is_some();
        let pause = if is_search { BETWEEN_SEARCHES } else { AFTER_FAILURE };
        // Set before the fetch as well, since this future is dropped if the sender hangs up.
        *next_fetch = Some(Instant::now() + pause);
        self.fetch().await;
        let found = self.cached(kid);
        *next_fetch = match (&found, self.fresh()) {
            (Ok(_), _) if !is_search => None,
            (_, Some(_)) => Some(Instant::now() + BETWEEN_SEARCHES),
            (_, None) => Some(Instant::now() + AFTER_FAILURE),
        };
        found
    }

    fn fresh(&self) -> Option<Arc<KeySet>> {
        let cached = self.cached.read().unwrap_or_else(PoisonError::into_inner).clone();
        cached.filter(|(fetched_at, _)| fetched_at.elapsed() < LIFETIME).map(|(_, keys)| keys)
    }

    fn cached(&self, kid: &str) -> Result<DecodingKey, Refusal> {
        let keys =
            self.fresh().ok_or(Refusal::Unavailable("the signing keys cannot be fetched"))?;
        keys.get(kid).cloned().ok_or(Refusal::Unavailable("the token's key is not published"))
    }

    async fn fetch(&self) {
        let call = Call::new(Method::GET, self.path, |reply| reply.success(key_set));
        match self.client.run("fetch_keys", &self.url, call).await {
            Ok(keys) => {
                let mut cached = self.cached.write().unwrap_or_else(PoisonError::into_inner);
                *cached = Some((Instant::now(), Arc::new(keys)));
            }
            Err(failure) => tracing::warn!(%failure, "Yandex Pay's signing keys were not fetched"),
        }
    }
}

/// Keys of other kinds are passed over.
fn key_set(body: &Object<'_>) -> Result<KeySet, Misread> {
    let key = |key: Json<'_>| {
        let key = key.object().filter(|key| key.text("crv").as_deref() == Some("P-256"))?;
        let (x, y) = (key.text("x")?, key.text("y")?);
        let point =
            DecodingKey::from_ec_components(x.trim_end_matches('='), y.trim_end_matches('='));
        Some((key.text("kid")?.into_owned(), point.ok()?))
    };
    let keys = body.get("keys").and_then(Json::list).ok_or(Misread::missing("keys"))?;
    Ok(keys.into_iter().filter_map(key).collect())
}
