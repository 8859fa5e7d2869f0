//! The HMAC of TumiPay's webhook, in the header and encoding that the merchant states.

use async_trait::async_trait;
use data_encoding::{BASE64_NOPAD, HEXLOWER_PERMISSIVE};
use reqwest::header::HeaderName;
use subgate_domain::Secret;
use subgate_domain::input::Fields;
use subtle::ConstantTimeEq;

use crate::Refusal;
use crate::hmac_sha256::hmac_sha256;
use crate::provider::Verifier;
use crate::wire::MAX_WORD_CHARS;

pub struct Signature {
    secret: Secret,
    header: HeaderName,
    is_hex: bool,
    prefix: String,
}

impl Signature {
    pub fn configure(settings: &Fields<'_>) -> Option<Self> {
        let secret = settings.get("secret").required().secret();
        let header = settings.get("signature_header").required();
        let header = header.with(|name| name.parse().map_err(|_| "must be the name of a header"));
        let encoding = settings.get("signature_encoding").required().one_of(&["hex", "base64"]);
        let prefix = settings.get("signature_prefix").text(MAX_WORD_CHARS).unwrap_or_default();
        Some(Self { secret: secret?, header: header?, is_hex: encoding? == "hex", prefix })
    }

    fn decode(&self, written: &[u8]) -> Option<Vec<u8>> {
        let text = str::from_utf8(written).ok()?.trim().strip_prefix(&self.prefix)?.trim_start();
        match self.is_hex {
            true => HEXLOWER_PERMISSIVE.decode(text.as_bytes()).ok(),
            false => BASE64_NOPAD.decode(text.trim_end_matches('=').as_bytes()).ok(),
        }
    }
}

#[async_trait]
impl Verifier for Signature {
    async fn verify(&self, signature: Option<&[u8]>, body: &[u8]) -> Result<(), Refusal> {
        let written = signature.ok_or(Refusal::Forbidden("the signature header is missing"))?;
        let offered = self.decode(written).ok_or(Refusal::Forbidden(
            "the signature is not written as signature_prefix and signature_encoding say",
        ))?;
        let matches = bool::from(hmac_sha256(&self.secret, body).as_slice().ct_eq(&offered));
        matches.then_some(()).ok_or(Refusal::Forbidden("the signature does not match the body"))
    }

    fn header(&self) -> Option<&str> {
        Some(self.header.as_str())
    }
}
