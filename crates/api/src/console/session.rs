//! Console sessions.
//!
//! A session is an id and an expiry, signed with the key that opened it. So it holds on every
//! worker and across restarts, and ends when that key leaves the configuration. Only a sign-out is
//! stored.

use std::time::Duration;

use actix_web::HttpRequest;
use data_encoding::BASE64URL_NOPAD;
use hmac::{Hmac, KeyInit, Mac};
use jiff::Timestamp;
use sha2::Sha256;
use subgate_domain::{Secret, after};
use uuid::Uuid;

use super::cookies;
use crate::Settings;
use crate::problem::Problem;
use crate::state::{ReadyWorker, State};
use crate::users::Caller;

const LIFETIME: Duration = Duration::from_hours(12);

pub struct Session {
    pub id: String,
    pub expires_at: Timestamp,
    pub caller: Caller,
}

impl Session {
    /// The browser's session, unless it has expired or was signed out.
    pub async fn of(request: &HttpRequest) -> Result<Option<Self>, Problem> {
        let settings = State::of(request).settings.get();
        let verify = |cookie| Self::verify(&settings, cookie, Timestamp::now());
        let Some(session) = cookies::SESSION.read(request).and_then(verify) else {
            return Ok(None);
        };
        let mut reader = ReadyWorker::of(request)?.store().read().await?;
        Ok((!reader.session_has_ended(&session.id).await?).then_some(session))
    }

    fn verify(settings: &Settings, cookie: &str, now: Timestamp) -> Option<Self> {
        let mut parts = cookie.split('.');
        let expires_at = Timestamp::from_second(parts.next()?.parse().ok()?).ok()?;
        let id = parts.next().filter(|_| expires_at > now)?;
        let (_, caller) = settings
            .credentials()
            .find(|(key, _)| Secret::new(signed(key.expose(), id, expires_at)).matches(cookie))?;
        Some(Self { id: id.to_owned(), expires_at, caller })
    }
}

/// The cookie's value for a new session.
pub fn open(key: &str, now: Timestamp) -> String {
    signed(key, &Uuid::new_v4().simple().to_string(), after(now, LIFETIME))
}

fn signed(key: &str, id: &str, expires_at: Timestamp) -> String {
    let claim = format!("{}.{id}", expires_at.as_second());
    format!("{claim}.{}", sign(key, &format!("subgate console session {claim}")))
}

pub fn sign(key: &str, message: &str) -> String {
    let mac = Hmac::<Sha256>::new_from_slice(key.as_bytes()).expect("HMAC takes any key");
    BASE64URL_NOPAD.encode(&mac.chain_update(message).finalize().into_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::UserRole;

    const NOW: Timestamp = Timestamp::constant(1_800_000_000, 0);

    fn role(key: &str, read_key: &str, cookie: &str, now: Timestamp) -> Option<UserRole> {
        let settings = Settings {
            listen: ([127, 0, 0, 1], 0).into(),
            keys: vec![Secret::new(key)],
            read_keys: vec![Secret::new(read_key)],
            users: Vec::new(),
        };
        Session::verify(&settings, cookie, now).map(|session| session.caller.role)
    }

    #[test]
    fn a_session_has_the_role_that_its_key_has_now() {
        let cookie = open("ours", NOW);
        assert_eq!(role("ours", "other", &cookie, NOW), Some(UserRole::Admin));
        assert_eq!(role("other", "ours", &cookie, NOW), Some(UserRole::Viewer));
        assert_eq!(role("other", "another", &cookie, NOW), None);
    }

    #[test]
    fn a_session_expires_and_neither_its_expiry_nor_its_id_can_be_changed() {
        let cookie = open("ours", NOW);
        assert_eq!(role("ours", "other", &cookie, after(NOW, LIFETIME)), None);
        assert_eq!(role("ours", "other", &format!("9{cookie}"), NOW), None);
        assert_eq!(role("ours", "other", &cookie.replacen('.', ".0", 1), NOW), None);
    }
}
