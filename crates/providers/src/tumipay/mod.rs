//! TumiPay: card subscriptions in Colombia. The merchant describes its webhook in the settings.

mod api;
mod charge;
mod errors;
mod import;
mod order;
mod signature;
#[cfg(test)]
pub mod tests;
mod webhook;

use data_encoding::BASE64;
use subgate_domain::{Country, Currency, Rules, Secret};

use crate::charges::ChargeSupport;
use crate::provider::{Parts, Provider, Setup};

pub const PROVIDER: Provider = Provider {
    name: "tumipay",
    rules: Rules {
        country: Some(Country::COLOMBIA),
        currency: Some(Currency::COP),
        takes_any_phone: true,
        ..Rules::RECEIVE_ONLY
    },
    timezone: "America/Bogota",
    unsent_terms: order::unsent_terms,
    charges: ChargeSupport::SentOnce,
    error_meaning,
    import: import::IMPORT,
    configure,
};

fn configure(setup: &Setup<'_, '_>) -> Option<Parts> {
    let merchant = merchant(setup);
    let described = setup.settings.get("webhook").object(|settings| {
        signature::Signature::configure(settings).zip(webhook::Layout::configure(settings))
    });
    let (signature, layout) = described.unzip();
    Some(Parts::new(webhook::Webhook(layout), merchant).verified_by(signature))
}

fn merchant(setup: &Setup<'_, '_>) -> Option<api::Merchant> {
    let [id, token, username, password] =
        ["merchant_id", "token", "username", "password"].map(|key| setup.credential(key).secret());
    let charges = setup.charges.and_then(charge::Settings::read);
    let username = username?;
    if username.expose().contains(':') {
        return setup
            .settings
            .get("username")
            .refuse("cannot hold a colon in Basic authentication");
    }
    let pair = [username.expose(), ":", password?.expose()].concat();
    Some(api::Merchant {
        id: id?,
        token: token?,
        basic: Secret::new(BASE64.encode(pair.as_bytes())),
        charges,
    })
}

fn error_meaning(code: &str) -> Option<&'static str> {
    Some(match code {
        "PAYMENT_AUTHORIZATION_FAILED" => "the card was declined",
        "PAYMENT_CAPTURE_FAILED" => "the capture failed after the authorisation",
        "PROCESSING_ERROR" => "the capture was larger than the authorisation",
        "INVALID_STATE" => "the subscription or transaction is not in a state that allows it",
        _ => return None,
    })
}
