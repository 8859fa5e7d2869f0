//! A provider's answer, and what its HTTP status says about the call's fate.

use std::time::Duration;

use subgate_domain::input::{Fault, Json, Object};
use subgate_domain::{Failure, FailureKind, ProviderError};

use crate::wire::{Misread, with_object};

pub struct Reply {
    pub status: u16,
    pub retry_after: Option<Duration>,
    pub body: Vec<u8>,
}

impl Reply {
    /// Reads the body with `read`, but only after a 2xx. Anything else says nothing of the call's
    /// fate, unless it is a refusal of our credentials.
    pub fn success<T>(
        &self,
        read: impl FnOnce(&Object<'_>) -> Result<T, Misread>,
    ) -> Result<T, Failure> {
        self.accepted()?;
        with_object(&self.body, read).map_err(|cause| {
            Failure::new(FailureKind::Unknown, format!("the reply could not be used: {cause}"))
        })
    }

    pub fn accepted(&self) -> Result<(), Failure> {
        let kind = match self.status {
            200..300 => return Ok(()),
            401 | 403 => FailureKind::Misconfigured,
            _ => FailureKind::Unknown,
        };
        Err(Failure::new(kind, format!("the reply was HTTP {}, with no reason", self.status)))
    }

    /// Whatever `find` finds in the body, if that is a JSON object.
    pub fn find<T>(&self, find: impl FnOnce(&Object<'_>) -> Option<T>) -> Option<T> {
        with_object(&self.body, |body| Ok(find(body))).ok()?
    }

    /// What the HTTP status makes of an error that the provider has put in words.
    pub fn refusal_kind(&self) -> FailureKind {
        match self.status {
            401 | 403 => FailureKind::Misconfigured,
            408 | 429 | 500.. => FailureKind::Unknown,
            _ => FailureKind::Rejected,
        }
    }
}

/// The provider's error, from the members that hold its code, its message and, as an object from
/// field name to text or texts, its complaints about single fields.
pub fn provider_error(body: &Object<'_>, [code, message, fields]: [&str; 3]) -> ProviderError {
    let complaint = |value: Json<'_>| match value.list() {
        Some(texts) => texts.iter().filter_map(|text| text.text()).collect::<Vec<_>>().join(" "),
        None => value.text().unwrap_or(value.raw().into()).into_owned(),
    };
    let fields = body.object(fields).unwrap_or_default().0;
    ProviderError {
        code: body.text(code).map(Into::into),
        message: body.text(message).map(Into::into),
        fields: fields
            .into_iter()
            .map(|(name, value)| Fault::new(name, complaint(value)))
            .collect(),
    }
}
