//! What the payload of Yandex Pay's webhook says.

use data_encoding::BASE64URL_NOPAD;
use serde_json::json;
use subgate_domain::input::Object;
use subgate_domain::{Notice, PaymentReport, PaymentStatus};

use super::token::Token;
use super::{STATUSES, is_for, report};
use crate::Sample;
use crate::provider::Webhooks;
use crate::wire::{Members, Misread, Words, notice};

const SUBSCRIPTION_EVENT: &str = "SUBSCRIPTION_STATUS_UPDATED";
const ORDER_EVENT: &str = "ORDER_STATUS_UPDATED";

const PAYMENT_STATUSES: Words<PaymentStatus> = Words(&[
    ("PENDING", PaymentStatus::Pending),
    ("AUTHORIZED", PaymentStatus::Pending),
    ("CAPTURED", PaymentStatus::Succeeded),
    ("CONFIRMED", PaymentStatus::Succeeded),
    ("PARTIALLY_REFUNDED", PaymentStatus::Succeeded),
    ("FAILED", PaymentStatus::Failed),
    ("VOIDED", PaymentStatus::Failed),
    ("REFUNDED", PaymentStatus::Refunded),
]);

pub struct Webhook {
    pub merchant_id: Option<String>,
}

impl Webhooks for Webhook {
    fn read(&self, body: &[u8]) -> Notice {
        let Some(token) = Token::split(body) else {
            return Notice::Unreadable("not a JWT".to_owned());
        };
        notice(token.payload.as_bytes(), |payload| match &self.merchant_id {
            Some(ours) if !is_for(ours, payload) => {
                Err(Misread::Unrecognised("its merchantId is not this account's".to_owned()))
            }
            _ => meaning(payload),
        })
    }

    /// A token with no signature, since only Yandex has the key.
    fn sample(&self, sample: &Sample) -> String {
        let header = json!({"alg": "ES256", "typ": "JWT", "iat": sample.now.as_second()});
        let payload = json!({
            "event": SUBSCRIPTION_EVENT,
            "eventTime": sample.now,
            "merchantId": self.merchant_id,
            "subscription": {
                "customerSubscriptionId": sample.provider_id,
                "status": STATUSES.word_or_ours(sample.status),
            },
        });
        [header, payload]
            .map(|part| BASE64URL_NOPAD.encode(part.to_string().as_bytes()) + ".")
            .concat()
    }

    fn suffix(&self) -> &'static str {
        "/v1/webhook"
    }

    fn acknowledgement(&self) -> Option<&'static str> {
        Some(r#"{"status":"success"}"#)
    }
}

fn meaning(payload: &Object<'_>) -> Result<Notice, Misread> {
    let part = |name| payload.object(name).ok_or_else(|| Misread::missing(name));
    match payload.text("event").map(|event| event.to_ascii_uppercase()).as_deref() {
        Some(SUBSCRIPTION_EVENT) => {
            let subscription = part("subscription")?;
            let id = subscription.required_id("customerSubscriptionId")?;
            Ok(report(id.clone(), &subscription).map_err(|why| why.about(Some(id)))?.into())
        }
        Some(ORDER_EVENT) => Ok(payment(&part("order")?)?.into()),
        other => Err(Misread::unknown("event", other)),
    }
}

/// The first order's id is our `reference`. A renewal has an id of its own, and stays unlinked.
fn payment(order: &Object<'_>) -> Result<PaymentReport, Misread> {
    let provider_id = order.required_id("orderId")?;
    let (status, word) = PAYMENT_STATUSES.read(order, "paymentStatus")?;
    Ok(PaymentReport {
        reference: Some(provider_id.to_string()),
        provider_id,
        status,
        provider_status: Some(word),
        amount: None,
        currency: None,
        subscription: None,
    })
}
