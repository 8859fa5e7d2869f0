//! `subgate serve`, `ingress` and `worker`.

use subgate_api::Role;

use crate::config::Config;
use crate::gateway::Gateway;
use crate::signals::Signals;
use crate::stdout::mention;

const SAMPLE_WEBHOOK: &str =
    r#"{"subscriptionId":1,"customerId":"992212092","status":"AUTHORIZED"}"#;

pub async fn run(config: Config, role: Role) -> anyhow::Result<()> {
    let signals = Signals::listen()?;
    config.log.install()?;
    tracing::info!(version = env!("CARGO_PKG_VERSION"), "starting");
    let api = &config.api.settings;
    let needs_key = !(api.keys.is_empty() && api.read_keys.is_empty());
    let takes_sample = config.has_default_accounts;

    let gateway = Gateway::start(config, role).await?;
    announce(&gateway);
    mention!("\nTry:");
    if let Some(ingress) = gateway.ingress_url.as_ref().filter(|_| takes_sample) {
        mention!("  curl {ingress}/webhooks/monnet -d '{SAMPLE_WEBHOOK}'");
    }
    let route = if role == Role::Ingress { "readyz" } else { "v1/subscriptions" };
    let needs_key = needs_key && role != Role::Ingress;
    let header = if needs_key { r#" -H "Authorization: Bearer $SUBGATE_KEY""# } else { "" };
    mention!("  curl {}/{route}{header}", gateway.api_url);
    gateway.run(signals).await
}

pub fn announce(gateway: &Gateway) {
    if let Some(url) = &gateway.ingress_url {
        mention!("ingress listening on {url}");
    }
    mention!("api listening on {}", gateway.api_url);
}
