//! Webhooks to the gateway: their content, their log entries, and the ways to send them.

use std::{fmt, mem};

use serde::{Deserialize, Serialize};
use serde_json::Value;
use url::Url;

use crate::{ControlError, Provider, Subscription};

pub(crate) const MAX_WAIT_MS: u64 = 600_000;

/// How a provider sends its webhooks from now on.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "mode", rename_all = "snake_case", deny_unknown_fields)]
pub enum WebhookMode {
    #[default]
    Normal,
    /// Each is sent `times` times in all.
    Repeat {
        times: u32,
    },
    /// They are held until `count` are waiting or the mode changes, then sent newest first.
    Reorder {
        count: u32,
    },
    Drop,
    /// Each is sent `ms` later, and the action does not wait for it.
    Delay {
        ms: u64,
    },
}

/// A log entry for one webhook.
#[derive(Clone, Serialize)]
pub struct SentWebhook {
    pub provider: Provider,
    pub subscription_id: String,
    pub url: String,
    pub headers: Vec<(&'static str, String)>,
    pub body: String,
    #[serde(flatten)]
    pub outcome: WebhookOutcome,
}

/// A webhook that the sandbox kept for its caller to deliver.
#[derive(Clone)]
pub struct DueWebhook {
    pub provider: Provider,
    pub subscription_id: String,
    pub headers: Vec<(&'static str, String)>,
    pub body: String,
}

/// What happened to a webhook.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(tag = "outcome", rename_all = "snake_case")]
pub enum WebhookOutcome {
    Answered { status: u16, answer: String },
    Unanswered { error: String },
    Dropped,
}

impl SentWebhook {
    /// The gateway's HTTP status, if it answered.
    pub fn status(&self) -> Option<u16> {
        match self.outcome {
            WebhookOutcome::Answered { status, .. } => Some(status),
            _ => None,
        }
    }
}

/// Leaves out signatures and the customer's details.
impl fmt::Debug for SentWebhook {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} webhook for {}: {}", self.provider, self.subscription_id, self.outcome)
    }
}

impl fmt::Display for WebhookOutcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Answered { status, answer } => write!(f, "{status} {answer}"),
            Self::Unanswered { error } => write!(f, "no answer: {error}"),
            Self::Dropped => f.write_str("dropped"),
        }
    }
}

#[derive(Clone, PartialEq)]
pub(crate) struct Webhook {
    pub subscription_id: String,
    pub headers: Vec<(&'static str, String)>,
    pub body: String,
}

impl Webhook {
    pub fn new(subscription: &Subscription, content_type: &str, body: String) -> Self {
        let headers = vec![("content-type", content_type.to_owned())];
        Self { subscription_id: subscription.id.clone(), headers, body }
    }

    pub fn json(subscription: &Subscription, body: &Value) -> Self {
        Self::new(subscription, "application/json", body.to_string())
    }
}

/// Where and how one provider sends.
#[derive(Default)]
pub(crate) struct WebhookTarget {
    pub url: Option<String>,
    pub mode: WebhookMode,
    pub held: Vec<Webhook>,
}

impl WebhookTarget {
    pub fn release(&mut self) -> Vec<Webhook> {
        mem::take(&mut self.held).into_iter().rev().collect()
    }
}

/// The URL without a final slash, if it is http or https.
pub(crate) fn web_url(text: &str) -> Result<String, ControlError> {
    match Url::parse(text) {
        Ok(url) if matches!(url.scheme(), "http" | "https") => {
            Ok(url.as_str().trim_end_matches('/').to_owned())
        }
        _ => Err(ControlError::BadUrl(text.to_owned())),
    }
}
