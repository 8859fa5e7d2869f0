//! A request and its response in the only form that can be stored.

use std::collections::BTreeMap;

use reqwest::header::{HeaderMap, SET_COOKIE};
use subgate_domain::input::{clip, decode};
use subgate_domain::{CallRequest, CallResponse, Mask, MaskedText};
use url::Url;

use super::call::HeaderValue;
use super::client::{Exchange, JSON_HEADERS};
use super::{Call, Reply};

const MAX_HEADERS: usize = 64;
const MAX_HEADER_CHARS: usize = 512;

impl<T> Call<T> {
    /// Adds this call's own secrets to the account's, with those that only its reply has.
    pub fn mask(&self, account: &Mask, reply: Option<&Reply>) -> Mask {
        let credentials = self.headers.iter().filter_map(|(_, value)| value.secret().cloned());
        self.with_secret_members(account.clone().with(credentials), reply)
    }

    /// For the provider's own words in an error, where a short credential could be a word or a code.
    pub fn error_mask(&self, account: &Mask, reply: Option<&Reply>) -> Mask {
        self.with_secret_members(self.mask(account, None).distinctive(), reply)
    }

    fn with_secret_members(&self, mask: Mask, reply: Option<&Reply>) -> Mask {
        let Some(name) = self.secret_member else { return mask };
        let replied = reply.map(|reply| decode(&reply.body)).unwrap_or_default();
        mask.with_members(&self.body, name).with_members(&replied, name)
    }

    pub fn masked(&self, base: &Url, mask: &Mask) -> CallRequest {
        let header = |(name, value): &(&str, HeaderValue)| {
            let shown = match value {
                HeaderValue::Plain(text) => mask.apply(text),
                HeaderValue::Credential { scheme, .. } => {
                    mask.apply(format!("{scheme} {}", Mask::STARS).trim_start())
                }
            };
            (name.to_ascii_lowercase(), shown)
        };
        let json = JSON_HEADERS.map(|(name, value)| (name.to_owned(), mask.apply(value)));
        CallRequest {
            method: self.method.to_string(),
            url: mask.apply(self.url(base).as_ref().unwrap_or(base).as_str()),
            headers: self.headers.iter().map(header).chain(json).collect(),
            body: mask.apply(&self.body),
        }
    }
}

impl<T> Exchange<T> {
    pub fn masked_response(&self, mask: &Mask) -> Option<CallResponse> {
        let Reply { status, body, .. } = self.reply.as_ref()?;
        let headers = masked_headers(&self.headers, mask);
        Some(CallResponse { status: *status, headers, body: mask.apply(&decode(body)) })
    }
}

fn masked_headers(headers: &HeaderMap, mask: &Mask) -> BTreeMap<String, MaskedText> {
    let header = |name: &reqwest::header::HeaderName| {
        let lines = headers.get_all(name).iter().map(|line| decode(line.as_bytes()));
        // A cookie may be a session that the provider opened for our credentials.
        let value = match name == SET_COOKIE {
            true => Mask::STARS.to_owned(),
            false => mask.replace(&lines.collect::<Vec<_>>().join(", "), Mask::STARS),
        };
        let name = mask.replace(name.as_str(), Mask::STARS);
        (clip(&name, MAX_HEADER_CHARS).to_owned(), mask.apply(clip(&value, MAX_HEADER_CHARS)))
    };
    headers.keys().take(MAX_HEADERS).map(header).collect()
}
