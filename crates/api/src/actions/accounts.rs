//! The actions on an account.

use subgate_domain::{AccountName, Book, PauseReason};

use super::Action;
use super::button::{Button, Outcome, Verdict};
use super::form::no_inputs;
use super::subjects::{OnAccount, OnKey};
use crate::problem::Problem;
use crate::route::route;
use crate::users::UserRole::{Admin, Billing};
use crate::v1::{accounts, charges};

pub static ALL: &[&Action] = &[&RESUME, &PAUSE, &CHECK, &LOOK_UP];

pub static PAUSE: Action = Action {
    name: "accounts.charging.pause",
    role: Admin,
    route: route!(POST "/v1/accounts/{account}/charging/pause" => charges::pause),
    button: Some(&Button::<OnAccount> {
        verb: "pause-charging",
        label: "Pause charging",
        is_risky: false,
        rule: |it| changes(it, |book| book.pause_charging(&it.name, PauseReason::Requested)),
        question: "Pause charging on this account?",
        consequence: |_| {
            "No worker starts a charge or a renewal until you resume. Captures and resends wait too."
                .into()
        },
        inputs: no_inputs,
        run: |it, _| Box::pin(set_paused(it, true)),
    }),
};

pub static RESUME: Action = Action {
    name: "accounts.charging.resume",
    role: Admin,
    route: route!(POST "/v1/accounts/{account}/charging/resume" => charges::resume),
    button: Some(&Button::<OnAccount> {
        verb: "resume-charging",
        label: "Resume charging",
        is_risky: false,
        rule: |it| Verdict::when(it.dry_run.run(|book| book.charging(&it.name).holds_renewals())),
        question: "Resume charging on this account?",
        consequence: |_| {
            "Charges can start again, and all renewals that wait start now. If the provider keeps failing, they wait again.".into()
        },
        inputs: no_inputs,
        run: |it, _| Box::pin(set_paused(it, false)),
    }),
};

pub static CHECK: Action = Action {
    name: "accounts.check",
    role: Admin,
    route: route!(POST "/v1/accounts/{account}/check" => accounts::check),
    button: Some(&Button::<OnKey<AccountName>> {
        verb: "check-account",
        label: "Check again",
        is_risky: false,
        rule: |it| Verdict::when(it.worker.accounts().get(it.key.as_str()).is_some()),
        question: "Check this account again?",
        consequence: |it| {
            let account = &it.key;
            let how = match it.worker.can_check(account) {
                true => format!(
                    "The provider gets one look-up from {account}, which changes nothing. If it accepts the credentials, the entry is cleared."
                ),
                false => format!(
                    "The provider of {account} has no call that changes nothing, so only the next real call can tell. The entry is cleared."
                ),
            };
            format!("{how} It returns if a call is refused again.")
        },
        inputs: no_inputs,
        run: |it, _| {
            Box::pin(async {
                let check = it.worker.check_account(&it.key).await?;
                Ok(match check.ok_or_else(|| Problem::not_found("account"))?.asked_provider {
                    true => format!("The provider accepted a look-up from {}.", it.key),
                    false => format!(
                        "The entry is cleared. The next call from {} will show whether it is fixed.",
                        it.key
                    ),
                })
            })
        },
    }),
};

pub static LOOK_UP: Action = Action {
    name: "accounts.look_up",
    role: Billing,
    route: route!(POST "/v1/accounts/{account}/look-up" => accounts::look_up),
    button: None,
};

/// Offers the button if `rule` changes the account's charging.
fn changes(it: &OnAccount, rule: impl FnOnce(&mut Book<'_>)) -> Verdict {
    Verdict::when(it.dry_run.run(|book| {
        let before = book.charging(&it.name).clone();
        rule(book);
        *book.charging(&it.name) != before
    }))
}

async fn set_paused(it: &OnAccount, paused: bool) -> Outcome {
    it.worker.set_charging_paused(&it.name, paused).await?;
    Ok(format!("Charging on {} is {}.", it.name, if paused { "paused" } else { "resumed" }))
}
