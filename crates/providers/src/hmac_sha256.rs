//! HMAC-SHA256, for signing requests and checking webhooks.

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use subgate_domain::Secret;

pub fn hmac_sha256(secret: &Secret, message: &[u8]) -> [u8; 32] {
    let mac = Hmac::<Sha256>::new_from_slice(secret.expose().as_bytes());
    mac.expect("HMAC takes a key of any length")
        .chain_update(message)
        .finalize()
        .into_bytes()
        .into()
}
