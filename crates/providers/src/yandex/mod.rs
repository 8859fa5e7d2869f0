//! Yandex Pay: subscriptions in roubles on a hosted page. Its webhook is a signed token.

mod api;
mod cart;
mod charge;
mod import;
mod keys;
mod order;
mod receipt;
mod refund;
mod reports;
#[cfg(test)]
pub mod tests;
mod token;
mod unlisted;
mod values;
mod webhook;

pub use self::token::decode_token;

use std::sync::Arc;

use subgate_domain::{Country, Currency, Rules};

use crate::charges::{ChargeSupport, NotListedStatus};
use crate::http::endpoint;
use crate::provider::{Parts, Provider, Setup};
use crate::wire::MAX_TEXT_CHARS;

pub const PROVIDER: Provider = Provider {
    name: "yandex",
    rules: Rules {
        country: Some(Country::RUSSIA),
        currency: Some(Currency::RUB),
        resends: true,
        resends_refunds: true,
        unique_reference: true,
        ..Rules::RECEIVE_ONLY
    },
    timezone: "Europe/Moscow",
    unsent_terms: order::unsent_terms,
    charges: ChargeSupport::Resent,
    error_meaning: |_| None,
    import: import::IMPORT,
    configure,
};

fn configure(setup: &Setup<'_, '_>) -> Option<Parts> {
    let jwks_url = setup.settings.get("jwks_url");
    let merchant_id = setup.credential("merchant_id");
    // All merchants share the keys, so a signature proves nothing without the merchant's id.
    let merchant_id = if jwks_url.is_present() { merchant_id.required() } else { merchant_id };
    let merchant_id = merchant_id.text(MAX_TEXT_CHARS);
    let api_key = setup.credential("api_key").secret();
    let keys_at = match endpoint(&jwks_url) {
        Some(url) => Some((url, [].as_slice())),
        None => setup.base_url.map(|base| (base.clone(), ["api", "jwks"].as_slice())),
    };
    let verifier =
        keys_at.zip(merchant_id.clone()).map(|((url, path), merchant_id)| token::TokenVerifier {
            keys: keys::Keys::new(Arc::clone(setup.client), url, path),
            merchant_id,
        });
    let not_listed_status = setup.charges.map(NotListedStatus::read).unwrap_or_default();
    let timeout = setup.client.transport.timeout;
    let merchant = api_key.map(|api_key| api::Merchant { api_key, timeout, not_listed_status });
    Some(Parts::new(webhook::Webhook { merchant_id }, merchant).verified_by(verifier))
}
