//! The accounts that need attention.

use subgate_store::{MisconfiguredAccount, StoreError};
use subgate_worker::Worker;

use super::section::{Item, Section, Target};
use crate::actions::accounts;
use crate::actions::subjects::OnKey;
use crate::console::charging::pause_cause;
use crate::formatting::Text;

pub async fn misconfigured(worker: &Worker) -> Result<Section, StoreError> {
    let found = worker.misconfigured_accounts().await?;
    let item = |MisconfiguredAccount { account, error, last_at }: &MisconfiguredAccount| Item {
        name: format!("Account {account}"),
        at: Some(*last_at),
        causes: vec![error.sentence()],
        offers: Vec::from_iter(accounts::CHECK.offer(&OnKey::new(worker, account.clone()))),
        ..Item::default()
    };
    let section = Section {
        title: "Misconfigured accounts",
        advice: "Check the account's credentials and base_url, this machine's clock, and that the \
                 provider allows your address. Then check again.",
        items: found.iter().map(item).collect(),
        ..Section::default()
    };
    Ok(section.listed(found.iter().map(|it| format!("{} is misconfigured", it.account))))
}

pub async fn paused_charging(worker: &Worker) -> Result<Section, StoreError> {
    let mut reader = worker.store().read().await?;
    let (mut items, mut summaries) = (Vec::new(), Vec::new());
    for charging in worker.charging_of_all(&mut reader).await? {
        let (Some(pause), account) = (charging.pause, &charging.account) else { continue };
        summaries.push(format!("charging is paused on {account}"));
        items.push(Item {
            name: format!("Account {account}"),
            at: Some(pause.since),
            causes: vec![pause_cause(account, pause, &mut reader).await?],
            target: Some(Target::Account(account.to_string(), vec![&accounts::RESUME])),
            ..Item::default()
        });
    }
    let section = Section {
        title: "Paused charging",
        advice: "These accounts start no charges and no renewals until you resume them.",
        items,
        ..Section::default()
    };
    Ok(section.listed(summaries))
}
