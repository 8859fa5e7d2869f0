//! A `[sinks.NAME]` section.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use subgate_broker::Pattern;
use subgate_domain::input::{Field, Fields};
use subgate_domain::{AccountName, Reloadable, Warning};
use subgate_providers::Transport;
use url::Url;

use super::signing::SigningKey;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
const DEFAULT_MAX_CALLS: usize = 16;
const MAX_SECRETS: usize = 8;
const MAX_PATTERNS: usize = 64;

/// One sink's settings. It is cheap to clone.
#[derive(Clone)]
pub struct SinkSettings(pub(super) Arc<Sink>);

pub(super) struct Sink {
    name: AccountName,
    pub endpoint: Reloadable<Endpoint>,
    /// Empty when every event is wanted.
    patterns: Vec<Pattern>,
    max_calls: usize,
}

/// Where pushes go, and how they are signed.
pub(super) struct Endpoint {
    pub url: Url,
    pub keys: Vec<SigningKey>,
    pub transport: Transport,
}

impl SinkSettings {
    pub fn read(name: AccountName, section: &Fields<'_>) -> Option<Self> {
        let url = section.get("url").required().http_url();
        let keys = filled(&section.get("secrets").required(), MAX_SECRETS)
            .iter()
            .filter_map(Field::parse)
            .collect();
        let patterns =
            filled(&section.get("events"), MAX_PATTERNS).iter().filter_map(Field::parse).collect();
        let max_calls = section.get("max_calls").integer(1..=256).unwrap_or(DEFAULT_MAX_CALLS);
        let timeout =
            section.get("timeout").duration(Duration::from_millis(10)..=Duration::from_mins(1));
        let transport = Transport::configure(timeout.unwrap_or(DEFAULT_TIMEOUT), section);
        transport.warn_of_unused_ca(url.as_ref(), section);
        let endpoint = Reloadable::new(Endpoint { url: url?, keys, transport });
        Some(Self(Arc::new(Sink { name, endpoint, patterns, max_calls })))
    }

    /// Takes the URL, secrets, CA and proxy of `new`, for the pushes that follow.
    pub fn reload(&self, new: &Self) {
        self.0.endpoint.set(new.0.endpoint.get());
    }

    pub fn name(&self) -> &str {
        self.0.name.as_str()
    }

    pub fn warnings(&self, accounts: &[AccountName]) -> Vec<Warning> {
        let key = format!("sinks.{}.events", self.name());
        self.0.patterns.iter().filter_map(|pattern| pattern.warning(&key, accounts)).collect()
    }

    pub fn outlet(&self) -> String {
        super::outlet_of(self.name())
    }

    pub(crate) fn wants(&self, routing_key: &str) -> bool {
        self.0.patterns.is_empty()
            || self.0.patterns.iter().any(|pattern| pattern.selects(routing_key))
    }

    pub(crate) fn max_calls(&self) -> usize {
        self.0.max_calls
    }

    /// How many of the pushes in flight may be retries. The other slots stay free for first
    /// attempts, so that events that keep timing out do not delay the rest.
    pub(crate) fn max_retries(&self) -> usize {
        self.0.max_calls.div_ceil(2)
    }

    pub fn timeout(&self) -> Duration {
        self.0.endpoint.get().transport.timeout
    }
}

/// A list that, if it is given at all, has items and no blank one.
fn filled<'a>(field: &Field<'a>, max_items: usize) -> Vec<Field<'a>> {
    let items = field.list(max_items);
    if field.is_present() && items.is_empty() {
        field.refuse::<()>("must have at least one item");
    }
    items.into_iter().map(Field::required).collect()
}

/// Leaves out the URL, which may hold a token.
impl fmt::Debug for SinkSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SinkSettings").field("name", &self.name()).finish_non_exhaustive()
    }
}
