//! Monnet: Yape subscriptions in Peru. Its webhooks are unsigned, and it has no status query.

mod api;
mod order;
#[cfg(test)]
pub mod tests;
mod webhook;

use subgate_domain::{Country, Currency, Rules, Status};

use crate::provider::{Parts, Provider, Setup};
use crate::wire::{MAX_WORD_CHARS, Words};

pub const PROVIDER: Provider = Provider {
    name: "monnet",
    rules: Rules {
        country: Some(Country::PERU),
        currency: Some(Currency::PEN),
        adopts: true,
        cancels_by_customer: true,
        ..Rules::RECEIVE_ONLY
    },
    configure,
};

const ON_DEMAND: &str = "ON_DEMAND";
const RECURRENT: &str = "RECURRENT";

const STATUSES: Words<Status> = Words(&[
    ("PENDING", Status::Pending),
    ("AUTHORIZED", Status::Active),
    ("DENIED", Status::Denied),
    ("FAILED", Status::Failed),
    ("EXPIRED", Status::Expired),
    ("CANCELLED", Status::Cancelled),
]);

fn configure(setup: &Setup<'_, '_>) -> Option<Parts> {
    let merchant_id = setup.credential("merchant_id").integer(0..=i64::MAX);
    let key_payin = setup.credential("key_payin").secret();
    let processor_code = setup.settings.get("processor_code").text(MAX_WORD_CHARS);
    let merchant = merchant_id.zip(key_payin).map(|(id, key_payin)| api::Merchant {
        id,
        key_payin,
        processor_code: processor_code.unwrap_or_else(|| "Yape_on_file".to_owned()),
    });
    Some(Parts::new(webhook::Webhook, merchant))
}

/// Older payloads spell `RECURRING`.
fn charge_type(written: &str) -> String {
    let word = written.to_ascii_uppercase();
    if word == "RECURRING" { RECURRENT.to_owned() } else { word }
}

/// Peru's mobile numbers are exactly the nine digits that start with 9.
fn is_mobile(digits: &str) -> bool {
    digits.len() == 9 && digits.starts_with('9') && digits.bytes().all(|b| b.is_ascii_digit())
}
