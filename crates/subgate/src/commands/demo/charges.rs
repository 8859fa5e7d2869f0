//! The demo's charges: an on-demand Yape subscription with a paid charge and a declined one.

use anyhow::Context;
use serde_json::{Value, json};
use subgate_domain::{Subscription, SubscriptionId};
use subgate_sandbox::{Action, Operation, Provider, Sandbox, Script};

use crate::client::Client;

/// The sandbox's accounts, with refunds switched on where the provider has them.
pub fn accounts(sandbox: &Sandbox) -> String {
    let section = |provider: Provider| {
        let refunds = matches!(provider, Provider::OneKey | Provider::Yandex);
        let toml = sandbox.account_toml(provider, provider.name());
        toml.replacen('\n', &format!("\nallow_refunds = {refunds}\n"), 1)
    };
    Provider::ALL.map(section).concat()
}

/// The sections that switch on charges for the sandbox's accounts.
pub fn settings(sandbox: &Sandbox) -> String {
    // The rate limit goes by the real time, so the usual one would slow a move of the clock.
    let section = |provider: Provider| {
        let toml = sandbox.charges_toml(provider, provider.name());
        toml.replacen('\n', "\nmax_per_second = 1000\n", 1)
    };
    Provider::ALL.map(section).concat()
}

/// Returns the subscription, which the user can charge again.
pub async fn make(client: &Client, sandbox: &Sandbox) -> anyhow::Result<SubscriptionId> {
    let create = json!({
        "account": "monnet",
        "reference": "wallet-2001",
        "customer": {"phone": "955123456", "first_name": "Demo", "last_name": "Wallet"},
    });
    let made: Subscription = client.send(client.post("subscriptions").json(&create)).await?;
    let provider_id = made.provider_id.context("the sandbox gave it no id")?;
    sandbox.act(provider_id.as_str(), Action::Approve).await?;

    // A script applies to the next charge. This one makes its webhook come before the reply.
    sandbox.script(Provider::Monnet, Operation::Charge, Script::ApproveFirst, 1)?;
    charge(client, made.id, "ride-1", "18.50").await?;
    sandbox.script(Provider::Monnet, Operation::Charge, Script::decline(), 1)?;
    // If the decline is known before the answer, the answer is an error, which is expected here.
    let _ = charge(client, made.id, "ride-2", "42.00").await;
    Ok(made.id)
}

async fn charge(
    client: &Client,
    id: SubscriptionId,
    key: &str,
    amount: &str,
) -> anyhow::Result<Value> {
    let request =
        client.post(&format!("subscriptions/{id}/charges")).header("idempotency-key", key);
    Ok(client.send(request.json(&json!({"amount": amount, "reference": key}))).await?)
}
