mod calls;
mod webhooks;

use serde_json::{Value, json};

use crate::tests::kit::{Example, patched};

const PLAIN: Example = Example("yandex", || {
    json!({"reference": "order-1", "options": {},
        "plan": {"name": "Плюс", "amount": "299", "interval": {"unit": "month", "count": 6}}})
});

/// With every field on the page.
pub const FULL: Example = Example("yandex", || {
    let rest = json!({"metadata": {"k": "v"}, "options": full_options(),
        "return_urls": {"success": "https://a.example/s", "error": "https://a.example/e",
            "cancel": "https://a.example/c"}});
    patched(PLAIN.1(), &rest)
});

fn full_options() -> Value {
    let company = json!({"inn": "77", "name": "Ромашка", "phones": ["+74950000000"]});
    let agent = json!({"agentType": 1, "operation": "o", "phones": ["1"],
        "paymentsOperator": {"phones": ["2"]},
        "transferOperator": patched(company.clone(), &json!({"address": "a"}))});
    let receipt = json!({"tax": 1, "title": "t", "agent": agent, "excise": "1.10", "measure": 0,
        "markQuantity": {"numerator": 1, "denominator": 2}, "paymentMethodType": 1,
        "paymentSubjectType": 1, "productCode": "AQ==", "supplier": company});
    let first = json!({"productId": "a", "title": "t", "description": "d", "total": "0.10",
        "subtotal": "0.20", "unitPrice": "0.40", "discountedUnitPrice": "0.20", "receipt": receipt,
        "quantity": {"count": "0.5", "available": "9", "label": "kg"}});
    let second =
        json!({"productId": "b", "title": "t", "total": "0.20", "quantity": {"count": "1"}});
    let cart = json!({"externalId": "c", "items": [first, second],
        "total": {"amount": "0.30", "label": "l"}});
    json!({"cart": cart, "trialCount": 7, "trialUnit": "DAY", "ttl": 600, "orderSource": "APP",
        "purpose": "p"})
}
