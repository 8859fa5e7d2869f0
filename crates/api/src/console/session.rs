//! A session is its expiry, signed with the API key that opened it. Nothing is stored, so it holds
//! on every worker and across restarts, and ends when that key leaves the configuration.

use std::time::Duration;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use hmac::{Hmac, KeyInit, Mac};
use jiff::Timestamp;
use sha2::Sha256;
use subgate_domain::{Secret, after};

use crate::Settings;
use crate::access::Access;

const LIFETIME: Duration = Duration::from_hours(12);

/// The cookie's value.
pub fn open(key: &str, now: Timestamp) -> String {
    ticket(key, after(now, LIFETIME).as_second())
}

pub fn access(settings: &Settings, cookie: &str, now: Timestamp) -> Option<Access> {
    let expiry = cookie.split_once('.')?.0.parse().ok().filter(|at| *at > now.as_second())?;
    let signed_by = |keys: &[Secret]| {
        keys.iter().any(|key| Secret::new(ticket(key.expose(), expiry)).matches(cookie))
    };
    if signed_by(&settings.keys) {
        Some(Access::Write)
    } else {
        signed_by(&settings.read_keys).then_some(Access::Read)
    }
}

fn ticket(key: &str, expiry_second: i64) -> String {
    format!("{expiry_second}.{}", sign(key, &format!("subgate console until {expiry_second}")))
}

pub fn sign(key: &str, message: &str) -> String {
    let mac = Hmac::<Sha256>::new_from_slice(key.as_bytes()).expect("HMAC takes any key");
    BASE64_URL_SAFE_NO_PAD.encode(mac.chain_update(message).finalize().into_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Timestamp = Timestamp::constant(1_800_000_000, 0);

    fn settings(key: &str, read_key: &str) -> Settings {
        Settings {
            listen: ([127, 0, 0, 1], 0).into(),
            keys: vec![Secret::new(key)],
            read_keys: vec![Secret::new(read_key)],
        }
    }

    #[test]
    fn a_session_has_the_access_that_its_key_has_now() {
        let cookie = open("ours", NOW);
        assert_eq!(access(&settings("ours", "other"), &cookie, NOW), Some(Access::Write));
        assert_eq!(access(&settings("other", "ours"), &cookie, NOW), Some(Access::Read));
        assert_eq!(access(&settings("other", "another"), &cookie, NOW), None);
    }

    #[test]
    fn a_session_expires_and_cannot_be_prolonged() {
        let (settings, cookie) = (settings("ours", "other"), open("ours", NOW));
        assert_eq!(access(&settings, &cookie, after(NOW, LIFETIME)), None);
        assert_eq!(access(&settings, &format!("9{cookie}"), NOW), None);
    }
}
