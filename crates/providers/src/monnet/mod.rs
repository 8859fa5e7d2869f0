//! Monnet: Yape subscriptions in Peru. Its webhooks are unsigned, and only payments have a
//! status query.

mod api;
mod charge;
mod codes;
mod import;
mod order;
mod payin_fields;
mod payment;
mod settings;
#[cfg(test)]
pub mod tests;
mod values;
mod webhook;

use subgate_domain::{ChargedByProvider, Country, Currency, Rules};

use self::values::STATUSES;
use crate::charges::ChargeSupport;
use crate::import::{IdSpelling, Import};
use crate::provider::{Parts, Provider, Setup};
use crate::wire::MAX_WORD_CHARS;

pub const PROVIDER: Provider = Provider {
    name: "monnet",
    rules: Rules {
        country: Some(Country::PERU),
        currency: Some(Currency::PEN),
        adopts: true,
        cancels_by_customer: true,
        charged_by_provider: ChargedByProvider::OfType(&[values::RECURRENT, "RECURRING"]),
        ..Rules::RECEIVE_ONLY
    },
    timezone: "America/Lima",
    unsent_terms: order::unsent_terms,
    charges: ChargeSupport::SentOnce,
    error_meaning: codes::meaning,
    import: Import {
        complete: import::complete,
        payment_statuses: payment::STATES.0,
        ..Import::new(STATUSES.0, IdSpelling::Integer)
    },
    configure,
};

fn configure(setup: &Setup<'_, '_>) -> Option<Parts> {
    let merchant_id = setup.credential("merchant_id").integer(0..=i64::MAX);
    let key_payin = setup.credential("key_payin").secret();
    let processor_code = setup.settings.get("processor_code").text(MAX_WORD_CHARS);
    let charges = setup.charges.and_then(settings::Settings::read);
    let signature_key = setup.settings.get("signature_key").secret();
    let signer = signature_key.clone().or(key_payin.clone());
    let signer = signer.map(|key| payment::Signer { merchant_id, key });
    let merchant = merchant_id.zip(key_payin).map(|(id, key_payin)| settings::Merchant {
        id,
        signature_key: signature_key.unwrap_or_else(|| key_payin.clone()),
        key_payin,
        processor_code: processor_code.unwrap_or_else(|| "Yape_on_file".to_owned()),
        charges,
    });
    Some(Parts::new(webhook::Webhook { signer }, merchant))
}
