//! `subgate serve`, `ingress` and `worker`.

use std::path::Path;

use subgate_api::Role;

use crate::config::{Config, Sources};
use crate::gateway::{Gateway, Reloader};
use crate::signals::{Hangups, Signals};
use crate::stdout::try_print_line;

const SAMPLE_WEBHOOK: &str =
    r#"{"subscriptionId":1,"customerId":"992212092","status":"AUTHORIZED"}"#;

/// Many systems start a process with 1,024, which one listener's connections can use up.
const OPEN_FILES: u64 = 65_536;

pub async fn run(file: Option<&Path>, role: Role) -> anyhow::Result<()> {
    let hangups = Hangups::listen()?;
    let sources = Sources::find(file)?;
    let mut config = Config::read(&sources)?;
    let signals = Signals::listen()?;
    config.log.install()?;
    tracing::info!(version = env!("CARGO_PKG_VERSION"), "starting");
    config.log_warnings();
    if let Err(error) = rlimit::increase_nofile_limit(OPEN_FILES) {
        tracing::warn!(%error, "the limit on open files could not be raised");
    }
    let needs_key = !config.api.settings.is_open();
    let takes_sample = config.has_default_accounts;

    let reloader = Reloader::new(&sources, &mut config);
    let mut gateway = Gateway::start(config, role).await?;
    reloader.attach(&mut gateway, hangups);
    announce(&gateway);
    try_print_line!("\nTry:");
    if let Some(ingress) = gateway.ingress_url.as_ref().filter(|_| takes_sample) {
        try_print_line!("  curl {ingress}/webhooks/monnet -d '{SAMPLE_WEBHOOK}'");
    }
    let route = if role == Role::Ingress { "readyz" } else { "v1/subscriptions" };
    let needs_key = needs_key && role != Role::Ingress;
    let header = if needs_key { r#" -H "Authorization: Bearer $SUBGATE_KEY""# } else { "" };
    try_print_line!("  curl {}/{route}{header}", gateway.api_url);
    gateway.run(signals).await
}

pub fn announce(gateway: &Gateway) {
    if let Some(url) = &gateway.ingress_url {
        try_print_line!("ingress listening on {url}");
    }
    try_print_line!("api listening on {}", gateway.api_url);
}
