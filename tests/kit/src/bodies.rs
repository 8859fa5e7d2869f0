//! Webhooks and creates that are right as they stand, for a test to change.

use serde_json::{Value, json};
use subgate_sandbox::Provider;

/// A Peruvian mobile number, as Monnet writes it.
pub const PHONE: &str = "992212092";
pub const CARD_TOKEN: &str = "card_token_4f9a71c2e0";

/// A different Peruvian mobile number for each index below ten million.
pub fn phone(index: usize) -> String {
    format!("98{index:07}")
}

/// `status` is Monnet's own, such as `AUTHORIZED`.
pub fn monnet_webhook(id: impl Into<Value>, phone: &str, status: &str) -> Value {
    let description = match status {
        "PENDING" => "En espera de procesamiento o confirmación",
        "AUTHORIZED" => "La suscripción fue autorizada exitosamente",
        "DENIED" => "La suscripción fue denegada por el processor",
        "FAILED" => "Falló el procesamiento de la suscripción",
        "EXPIRED" => "La suscripción ha expirado",
        "CANCELLED" => "La suscripción fue cancelada",
        _ => "Otro estado",
    };
    json!({
        "subscriptionId": id.into(), "chargeType": "ON_DEMAND", "customerId": phone,
        "originType": "MOBILE", "status": status, "statusDescription": description,
    })
}

/// The four examples in Monnet's documentation, all for subscription 6: pending, then denied,
/// each without and with metadata.
pub fn monnet_examples() -> [Value; 4] {
    let pending = monnet_webhook(6, "006123061", "PENDING");
    let mut denied = monnet_webhook(6, "006123061", "DENIED");
    denied.as_object_mut().unwrap().remove("status");
    denied["errorDetails"] = json!({"code": "9099", "message": "Error"});
    let with_metadata = |mut body: Value| {
        body["metadata"] = json!([{"key": "MerchantReference", "value": "98212321"}]);
        body
    };
    [pending.clone(), with_metadata(pending), denied.clone(), with_metadata(denied)]
}

/// Charged on demand, for the account `monnet`.
pub fn monnet_create(phone: &str) -> Value {
    json!({"account": "monnet", "customer": {"phone": phone}, "options": {"device": "MOBILE"}})
}

/// For the account that is named after `provider`.
pub fn create(provider: Provider) -> Value {
    let plan = |amount, currency| {
        let interval = json!({"unit": "month", "count": 1});
        json!({"name": "Premium", "amount": amount, "currency": currency, "interval": interval})
    };
    let customer = |country, phone, document_type| {
        json!({
            "id": "c-7", "phone": phone, "country": country, "email": "ana@example.com",
            "first_name": "Ana", "last_name": "Quispe",
            "document": {"type": document_type, "number": "12345678909"},
        })
    };
    let return_urls =
        json!({"success": "https://example.com/success", "error": "https://example.com/error"});
    match provider {
        Provider::Monnet => monnet_create(PHONE),
        Provider::OneKey => json!({
            "account": "onekey", "customer": customer("BR", "+5511987654321", "CPF"),
            "plan": plan("70.00", "BRL"), "return_urls": return_urls,
            "options": {"plan_unit": 12, "auto_renewal": true},
        }),
        Provider::TumiPay => json!({
            "account": "tumipay", "customer": customer("CO", "3121234567", "CC"),
            "plan": plan("29900.00", "COP"), "options": {"token": CARD_TOKEN},
        }),
        Provider::Yandex => json!({
            "account": "yandex", "plan": plan("299.00", "RUB"), "return_urls": return_urls,
        }),
    }
}
