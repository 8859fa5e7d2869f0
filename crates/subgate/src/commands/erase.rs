//! `subgate erase`.

use serde::Serialize;
use subgate_domain::SubscriptionId;

use crate::client::Client;

#[derive(clap::Args, Serialize)]
#[group(required = true, multiple = false)]
pub struct Args {
    /// The person with this number, in any spelling
    #[arg(long, value_name = "NUMBER")]
    phone: Option<String>,
    /// The person with this customer.id
    #[arg(long, value_name = "ID")]
    customer_id: Option<String>,
    /// The customer of this one subscription
    #[arg(long, value_name = "ID")]
    subscription: Option<SubscriptionId>,
}

impl Args {
    pub async fn run(self, client: &Client) -> anyhow::Result<()> {
        Ok(client.view.record(&client.send(client.post("erasures").json(&self)).await?)?)
    }
}
