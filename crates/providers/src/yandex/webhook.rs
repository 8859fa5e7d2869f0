//! What the payload of Yandex Pay's webhook says.

use data_encoding::BASE64URL_NOPAD;
use serde_json::json;
use subgate_domain::input::Object;
use subgate_domain::{Mask, MaskedText, Notice, PaymentReport, PaymentStatus, Report};

use super::reports::{self, PAYMENT_STATUSES, ends_a_charge, has_succeeded, is_failed_refund};
use super::token::{Token, decode_token};
use super::values::{STATUSES, is_for};
use crate::Sample;
use crate::provider::Webhooks;
use crate::wire::{ObjectExt, ParseError, notice, time};

const SUBSCRIPTION_EVENT: &str = "SUBSCRIPTION_STATUS_UPDATED";
const ORDER_EVENT: &str = "ORDER_STATUS_UPDATED";
const OPERATION_EVENT: &str = "OPERATION_STATUS_UPDATED";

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
                Err(ParseError::Unrecognised("its merchantId is not this account's".to_owned()))
            }
            _ => meaning(payload),
        })
    }

    fn mask(&self, body: &str, mask: Mask) -> MaskedText {
        match decode_token(body.as_bytes()) {
            Some([header, payload]) => mask.apply(&format!("{header}\n{payload}\n{}", Mask::STARS)),
            None => mask.apply(body),
        }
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

    fn refusal(&self, status: u16, reason: &str) -> Option<String> {
        let code = if status == 403 { "FORBIDDEN" } else { "OTHER" };
        Some(json!({"status": "fail", "reasonCode": code, "reason": reason}).to_string())
    }
}

/// A webhook with an unknown status is kept as unrecognised, to be replayed after an upgrade.
fn meaning(payload: &Object<'_>) -> Result<Notice, ParseError> {
    let part = |name| payload.object(name).ok_or_else(|| ParseError::missing(name));
    let event_time = payload.text("eventTime").and_then(|text| time(&text));
    match payload.text("event").map(|event| event.to_ascii_uppercase()).as_deref() {
        Some(SUBSCRIPTION_EVENT) => {
            let subscription = part("subscription")?;
            let id = subscription.required_id("customerSubscriptionId")?;
            STATUSES.read(&subscription, "status").map_err(|why| why.about(Some(id.clone())))?;
            Ok(Report { event_time, ..reports::subscription(id, &subscription)? }.into())
        }
        Some(ORDER_EVENT) => {
            let order = part("order")?;
            let id = order.required_id("orderId")?;
            PAYMENT_STATUSES.read(&order, "paymentStatus")?;
            Ok(PaymentReport { event_time, ..reports::order(id, &order)? }.into())
        }
        Some(OPERATION_EVENT) => {
            // A second partial refund leaves the order's status as it is, so only this reports it.
            // A charge is not known to send ORDER_STATUS_UPDATED.
            let about_payment = payload.object("operation").and_then(|operation| {
                let is_refund = has_succeeded(&operation, "REFUND");
                let status = match is_refund || has_succeeded(&operation, "RECURRING") {
                    true => PaymentStatus::Succeeded,
                    false => ends_a_charge(&operation).then_some(PaymentStatus::Failed)?,
                };
                Some(Notice::PaymentOperation {
                    payment: operation.id("orderId")?,
                    status,
                    is_refund,
                })
            });
            Ok(about_payment.unwrap_or_else(|| Notice::Routine {
                reason: "It is about one operation of an order, and not the order's status."
                    .to_owned(),
                subscription: None,
                payment: payload
                    .object("operation")
                    .filter(is_failed_refund)
                    .and_then(|it| it.id("orderId")),
            }))
        }
        other => Err(ParseError::unknown("event", other)),
    }
}
