//! A Monnet account's credentials, and its settings for charges.

use subgate_domain::Secret;
use subgate_domain::input::{Field, Fields};
use url::Url;

use super::payin_fields::{self, Values};
use crate::charges::NotListedStatus;
use crate::http::endpoint;
use crate::wire::MAX_WORD_CHARS;

const MAX_URL_CHARS: usize = 250;

const CHANNELS: [&str; 4] = ["MOBILE", "WEB", "Mobile", "Web"];

pub struct Merchant {
    pub id: i64,
    pub key_payin: Secret,
    /// For the hash of a charge.
    pub signature_key: Secret,
    pub processor_code: String,
    pub charges: Option<Settings>,
}

/// Monnet's own keys of `[accounts.NAME.charges]`.
pub struct Settings {
    pub base_url: Url,
    pub status_url: Url,
    pub ok_url: String,
    pub error_url: String,
    pub channel: Option<&'static str>,
    pub recurrent: bool,
    pub send_subscription_id: bool,
    pub method: String,
    pub status_key: Option<Secret>,
    pub not_listed_status: NotListedStatus,
    pub fields: Values,
}

impl Settings {
    pub fn read(settings: &Fields<'_>) -> Option<Self> {
        let [base_url, status_url] =
            ["base_url", "status_url"].map(|key| endpoint(&settings.get(key).required()));
        let [ok_url, error_url] =
            ["ok_url", "error_url"].map(|key| https_url(&settings.get(key).required()));
        // The letter case is kept, since that is what this setting is for.
        let channel = settings.get("channel").with(|text| {
            let found = CHANNELS.into_iter().find(|channel| *channel == text);
            found.ok_or_else(|| format!("must be one of {}", CHANNELS.join(", ")))
        });
        Some(Self {
            channel,
            recurrent: settings.get("recurrent").boolean().unwrap_or(false),
            send_subscription_id: settings.get("send_subscription_id").boolean().unwrap_or(true),
            method: settings.get("method").text(MAX_WORD_CHARS).unwrap_or_else(|| "Wallet".into()),
            status_key: settings.get("status_key").secret(),
            not_listed_status: NotListedStatus::read(settings),
            fields: settings.get("fields").section(payin_fields::read),
            base_url: base_url?,
            status_url: status_url?,
            ok_url: ok_url?,
            error_url: error_url?,
        })
    }
}

fn https_url(field: &Field<'_>) -> Option<String> {
    let url = field.http_url()?;
    if url.scheme() != "https" || url.as_str().len() > MAX_URL_CHARS {
        return field
            .refuse(format_args!("must be an https URL of at most {MAX_URL_CHARS} characters"));
    }
    Some(url.into())
}
