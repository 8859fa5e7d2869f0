//! `subgate migrate`.

use anyhow::anyhow;
use subgate_store::Store;

use crate::config::Config;
use crate::stdout::say;

pub async fn run(Config { database, .. }: &Config) -> anyhow::Result<()> {
    let store = Store::open(database).await;
    store.map_err(|error| anyhow!("cannot use {database} (database.url): {error}"))?.close().await;
    Ok(say!("{database} is up to date")?)
}
