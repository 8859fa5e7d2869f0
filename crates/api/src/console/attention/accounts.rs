//! The accounts that need attention.

use subgate_store::{MisconfiguredAccount, StoreError};
use subgate_worker::Worker;

use super::section::{Item, Section, Target};
use crate::actions::accounts;
use crate::actions::subjects::OnKey;
use crate::console::charging::Wait;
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

pub async fn waiting_charges(worker: &Worker) -> Result<Section, StoreError> {
    let all = worker.charging_of_all(&mut worker.store().read().await?).await?;
    let (mut items, mut summaries) = (Vec::new(), Vec::new());
    for charging in &all {
        let Some(Wait { state, since, sentences }) = Wait::of(charging, worker).await? else {
            continue;
        };
        let account = &charging.account;
        summaries.push(format!("charging is {state} on {account}"));
        items.push(Item {
            name: format!("Account {account}"),
            note: state.to_owned(),
            at: Some(since),
            causes: sentences,
            target: Some(Target::Account(account.to_string(), vec![&accounts::RESUME])),
            ..Item::default()
        });
    }
    let section = Section {
        title: "Paused or failing charging",
        advice: "The renewals of these accounts wait. A paused one starts no other charges either.",
        items,
        ..Section::default()
    };
    Ok(section.listed(summaries))
}
