//! The demo's less usual webhooks, so that every page of the console has something.

use serde_json::{Value, json};

/// Posts them as Monnet would, about subscriptions that subgate did not create.
pub async fn send(ingress_url: &str) -> reqwest::Result<()> {
    let mut no_funds = webhook(70_002, "933777888", "DENIED");
    no_funds["errorDetails"] = json!({"code": "9051", "message": "Fondos insuficientes"});
    let webhooks = [
        // A repeat, and one that comes late.
        webhook(70_001, "944555666", "AUTHORIZED"),
        webhook(70_001, "944555666", "AUTHORIZED"),
        webhook(70_001, "944555666", "PENDING"),
        no_funds,
        // Two that contradict each other, and a status that is not documented.
        webhook(70_003, "922111333", "DENIED"),
        webhook(70_003, "922111333", "AUTHORIZED"),
        webhook(70_001, "944555666", "SUSPENDED"),
    ];
    let client = reqwest::Client::builder().no_proxy().tls_certs_only([]).build()?;
    for body in webhooks {
        let request = client.post(format!("{ingress_url}/webhooks/monnet")).json(&body);
        request.send().await?.error_for_status()?;
    }
    Ok(())
}

fn webhook(id: u32, phone: &str, status: &str) -> Value {
    json!({
        "subscriptionId": id, "chargeType": "ON_DEMAND", "customerId": phone,
        "originType": "MOBILE", "status": status,
    })
}
