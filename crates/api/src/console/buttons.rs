//! The buttons that a page shows to its user.

use crate::actions::Offer;
use crate::users::{Caller, UserRole};

#[derive(Default)]
pub struct Buttons<'a> {
    pub offered: Vec<&'a Offer>,
    /// Each one's label, and why it cannot be pressed now.
    pub withheld: Vec<(&'static str, &'a str)>,
    /// The labels of those that the user's role may not press, with the lowest role that may.
    pub above_role: Vec<(&'static str, UserRole)>,
}

impl<'a> Buttons<'a> {
    pub fn new(offers: impl IntoIterator<Item = &'a Offer>, user: Option<&Caller>) -> Self {
        let mut buttons = Self::default();
        for offer in offers {
            let role = offer.action.role;
            match &offer.withheld {
                Some(reason) => buttons.withheld.push((offer.label, reason)),
                None if user.is_some_and(|user| user.role >= role) => buttons.offered.push(offer),
                None => buttons.above_role.push((offer.label, role)),
            }
        }
        // Together at the end, so that none is pressed in place of its neighbour.
        buttons.offered.sort_by_key(|offer| offer.is_risky);
        buttons
    }

    /// Such as `Resolve needs the role billing.`
    pub fn roles_needed(&self) -> Option<String> {
        let (label, role) = self.above_role.iter().min_by_key(|(_, role)| *role)?;
        Some(format!("{label} needs the role {role}."))
    }
}
