//! A request as a provider describes it, with the way to read its reply.

use reqwest::Method;
use subgate_domain::input::clip;
use subgate_domain::{Failure, FailureKind, Mask, ProviderError, Secret};
use url::Url;

use super::Reply;
use crate::wire::{MAX_TEXT_CHARS, MAX_WORD_CHARS};

const MAX_ERROR_FIELDS: usize = 50;
/// What stands for a secret in a provider's error.
pub const REMOVED: &str = "[removed]";

type Reader<T> = Box<dyn Fn(&Reply) -> Result<T, Failure> + Send + Sync>;

/// An HTTP request to a provider, with the function that parses its reply.
pub struct Call<T> {
    pub method: Method,
    pub headers: Vec<(&'static str, HeaderValue)>,
    /// JSON, or empty for none.
    pub body: String,
    base: Option<Url>,
    segments: Vec<String>,
    pub(super) secret_member: Option<&'static str>,
    read: Reader<T>,
}

pub enum HeaderValue {
    Plain(String),
    /// `scheme` may be empty.
    Credential {
        scheme: String,
        secret: Secret,
    },
}

impl HeaderValue {
    /// As it is sent.
    pub fn expose(&self) -> String {
        match self {
            Self::Plain(text) => text.clone(),
            Self::Credential { scheme, secret } => {
                format!("{scheme} {}", secret.expose()).trim_start().to_owned()
            }
        }
    }

    pub(super) fn secret(&self) -> Option<&Secret> {
        match self {
            Self::Plain(_) => None,
            Self::Credential { secret, .. } => Some(secret),
        }
    }
}

impl<T> Call<T> {
    /// Each of `path` is one segment, whatever characters it holds.
    pub fn new(
        method: Method,
        path: &[&str],
        read: impl Fn(&Reply) -> Result<T, Failure> + Send + Sync + 'static,
    ) -> Self {
        Self {
            method,
            headers: Vec::new(),
            body: String::new(),
            base: None,
            segments: path.iter().map(|&segment| segment.to_owned()).collect(),
            secret_member: None,
            read: Box::new(read),
        }
    }

    /// Sends it to another host than the account's `base_url`.
    pub fn under(self, base: &Url) -> Self {
        Self { base: Some(base.clone()), ..self }
    }

    /// The same request, with `then` applied to what is read from a successful reply.
    pub fn and_then<U>(
        self,
        then: impl Fn(T) -> Result<U, Failure> + Send + Sync + 'static,
    ) -> Call<U>
    where
        T: 'static,
    {
        let Self { method, headers, body, base, segments, secret_member, read } = self;
        let read = Box::new(move |reply: &Reply| read(reply).and_then(&then));
        Call { method, headers, body, base, segments, secret_member, read }
    }

    pub fn body(self, json: impl Into<String>) -> Self {
        Self { body: json.into(), ..self }
    }

    pub fn header(mut self, name: &'static str, value: impl ToString) -> Self {
        self.headers.push((name, HeaderValue::Plain(value.to_string())));
        self
    }

    /// A header of `scheme`, which may be empty, and a secret that no record or error will quote.
    pub fn credential(mut self, name: &'static str, scheme: &str, secret: &Secret) -> Self {
        let (scheme, secret) = (scheme.to_owned(), secret.clone());
        self.headers.push((name, HeaderValue::Credential { scheme, secret }));
        self
    }

    /// Says that the JSON member of this name is a secret, in the request and in the reply.
    pub fn secret_member(self, name: &'static str) -> Self {
        Self { secret_member: Some(name), ..self }
    }

    pub fn url(&self, base: &Url) -> Result<Url, Failure> {
        let unfit = || Failure::new(FailureKind::Rejected, "the id cannot be part of a URL");
        // No encoding keeps these two from being read as steps through the path.
        if self.segments.iter().any(|segment| matches!(segment.as_str(), "." | "..")) {
            return Err(unfit());
        }
        let mut url = self.base.as_ref().unwrap_or(base).clone();
        if !self.segments.is_empty() {
            url.path_segments_mut().map_err(|()| unfit())?.pop_if_empty().extend(&self.segments);
        }
        Ok(url)
    }

    /// `secrets` are the account's.
    pub fn read(&self, reply: &Reply, secrets: &Mask) -> Result<T, Failure> {
        (self.read)(reply).map_err(|mut failure| {
            failure.error.message = failure.error.message.take().or_else(|| reply.message());
            redact(&mut failure.error, &self.error_mask(secrets, Some(reply)));
            Failure { retry_after: reply.retry_after, ..failure }
        })
    }
}

/// Removes secrets before it shortens the text, so that no part of a secret is left.
fn redact(error: &mut ProviderError, mask: &Mask) {
    let clean = |text: &mut String, max_chars| {
        *text = clip(&mask.replace(text, REMOVED), max_chars).to_owned();
    };
    error.code.iter_mut().for_each(|code| clean(code, MAX_WORD_CHARS));
    error.message.iter_mut().for_each(|message| clean(message, MAX_TEXT_CHARS));
    error.fields.truncate(MAX_ERROR_FIELDS);
    for fault in &mut error.fields {
        clean(&mut fault.field, MAX_TEXT_CHARS);
        clean(&mut fault.message, MAX_TEXT_CHARS);
    }
}
