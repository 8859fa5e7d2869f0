//! The key behind Yandex Pay's webhooks, made anew at each start.

use std::time::Duration;

use aws_lc_rs::{
    error::Unspecified,
    rand::SystemRandom,
    signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair},
};
use data_encoding::BASE64URL_NOPAD;
use jiff::Timestamp;
use serde_json::{Value, json};
use uuid::Uuid;

const TOKEN_LIFETIME_SECONDS: i64 = 24 * 60 * 60;
const COORDINATE_BYTES: usize = 32;

pub(crate) struct SigningKey {
    id: String,
    pair: EcdsaKeyPair,
}

impl SigningKey {
    pub fn generate() -> Result<Self, Unspecified> {
        let pair = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING)?;
        Ok(Self { id: format!("sandbox-{}", Uuid::new_v4()), pair })
    }

    pub fn jwk(&self) -> Value {
        // An uncompressed point: a tag byte, then x and y.
        let (x, y) = self.pair.public_key().as_ref()[1..].split_at(COORDINATE_BYTES);
        json!({
            "kty": "EC", "crv": "P-256", "alg": "ES256", "use": "sig", "kid": self.id,
            "x": BASE64URL_NOPAD.encode(x), "y": BASE64URL_NOPAD.encode(y),
        })
    }

    /// A JWT with its times in the header, where Yandex Pay puts them. It lasts a day from when it
    /// is sent, which is after `delay`.
    pub fn token(
        &self,
        payload: &Value,
        now: Timestamp,
        delay: Duration,
    ) -> Result<String, Unspecified> {
        let header = json!({
            "alg": "ES256", "typ": "JWT", "kid": self.id,
            "iat": now.as_second(), "exp": (now + delay).as_second() + TOKEN_LIFETIME_SECONDS,
        });
        let encode = |part: &Value| BASE64URL_NOPAD.encode(part.to_string().as_bytes());
        let message = format!("{}.{}", encode(&header), encode(payload));
        let signature = self.pair.sign(&SystemRandom::new(), message.as_bytes())?;
        Ok(format!("{message}.{}", BASE64URL_NOPAD.encode(signature.as_ref())))
    }
}
