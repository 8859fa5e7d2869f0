//! The table of actions: every write and export, each defined once.
//!
//! The API mounts each action's route, and the OpenAPI document describes it. `audit` checks its
//! role and records its name. The console offers its button where its rule allows.

pub mod accounts;
pub mod button;
pub mod data;
pub mod deliveries;
pub mod endings;
pub mod form;
pub mod payments;
pub mod refunds;
pub mod repairs;
pub mod schedules;
pub mod subjects;
pub mod subscriptions;
pub mod terms;
pub mod updates;

use std::collections::BTreeSet;

use self::button::{AnyButton, Subject, Verdict};
use crate::route::Route;
use crate::users::UserRole;

pub struct Action {
    /// Its name in the audit log. Stored entries have it, so it must never change.
    pub name: &'static str,
    /// The lowest role that may do it.
    pub role: UserRole,
    pub route: Route,
    /// `None` for an action that the console does not have.
    pub button: Option<&'static dyn AnyButton>,
}

/// In the order in which the console shows their buttons.
pub fn all() -> impl Iterator<Item = &'static Action> {
    let files = [
        schedules::ALL,
        updates::ALL,
        terms::ALL,
        subscriptions::ALL,
        endings::ALL,
        payments::ALL,
        refunds::ALL,
        accounts::ALL,
        deliveries::ALL,
        repairs::ALL,
        data::ALL,
    ];
    files.into_iter().flatten().copied()
}

/// The audit log also has these two, which need no role.
pub const SIGN_IN: &str = "sign_in";
pub const SIGN_OUT: &str = "sign_out";

/// Every name that the audit log can have.
pub fn audit_names() -> BTreeSet<&'static str> {
    all().map(|action| action.name).chain([SIGN_IN, SIGN_OUT]).collect()
}

/// An action's button on one subject.
pub struct Offer {
    pub action: &'static Action,
    pub label: &'static str,
    pub is_risky: bool,
    /// A GET asks for confirmation, and a POST does it.
    pub link: String,
    /// Why it cannot be pressed now.
    pub withheld: Option<String>,
}

/// The buttons of a subject, and those that are withheld for a reason that matters.
pub fn offers(subject: &impl Subject) -> Vec<Offer> {
    all().filter_map(|action| action.offer(subject)).collect()
}

impl Action {
    /// `None` if its button is for another kind of subject, or its rule hides it.
    pub fn offer(&'static self, subject: &impl Subject) -> Option<Offer> {
        let button = self.button?;
        let withheld = match button.verdict(subject)? {
            Verdict::Offered => None,
            Verdict::Withheld(reason) => Some(reason),
            Verdict::Hidden => return None,
        };
        let (label, is_risky, link) =
            (button.label(), button.is_risky(), button.link(&subject.key()));
        Some(Offer { action: self, label, is_risky, link, withheld })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::v1::READS;

    #[test]
    fn no_two_actions_share_a_button() {
        let mut links = BTreeSet::new();
        for action in all() {
            assert!(action.button.is_none_or(|it| links.insert(it.link(""))), "{}", action.name);
        }
    }

    #[test]
    fn the_entries_of_one_route_have_one_name_and_one_role() {
        let mut by_route = BTreeMap::new();
        for Action { name, role, route, .. } in all() {
            let first = by_route.entry((route.method.as_str(), route.path)).or_insert((name, role));
            assert_eq!(*first, (name, role));
        }
    }

    #[test]
    fn every_write_is_an_action() {
        assert!(READS.iter().all(|read| read.method.is_safe()));
    }

    #[test]
    fn every_route_is_documented_under_its_own_method_and_path() {
        for route in all().map(|action| &action.route).chain(READS) {
            let paths = serde_json::json!((route.document)().paths);
            let method = route.method.as_str().to_lowercase();
            assert!(paths[route.path][&method].is_object(), "{method} {}", route.path);
        }
    }
}
