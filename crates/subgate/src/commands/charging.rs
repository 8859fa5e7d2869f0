//! `subgate charging`.

use serde_json::Value;
use subgate_domain::AccountName;

use super::note::Note;
use crate::client::Client;
use crate::stdout::print_note;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show its pause, its circuit breaker, its waiting renewals, and how near the account is to its daily limit
    Show { account: AccountName },
    /// Start no charge on this account until it is resumed, on every worker
    Pause {
        account: AccountName,
        #[command(flatten)]
        note: Note,
    },
    /// Let the account start charges again, and close its circuit breaker
    Resume {
        account: AccountName,
        #[command(flatten)]
        note: Note,
    },
}

impl Command {
    pub async fn run(self, client: &Client) -> anyhow::Result<()> {
        let request = match self {
            Self::Show { account } => client.get(&format!("accounts/{account}/charging")),
            Self::Pause { account, note } => {
                client.post(&format!("accounts/{account}/charging/pause")).json(&note)
            }
            Self::Resume { account, note } => {
                client.post(&format!("accounts/{account}/charging/resume")).json(&note)
            }
        };
        let charging: Value = client.send(request).await?;
        if charging["enabled"] == false {
            print_note!("Charges are off on this account: its settings have no charges section.");
        }
        Ok(client.view.record(&charging)?)
    }
}
