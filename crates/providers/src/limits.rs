//! A provider's limits on the fields that all providers share.

use subgate_domain::input::Faults;
use subgate_domain::{Currency, Plan};

pub fn only_currency(faults: &Faults, plan: &Plan, only: Currency) {
    if plan.currency.is_some_and(|currency| currency != only) {
        faults.add("plan.currency", format_args!("must be {only}"));
    }
}

/// Passes `text` on, with a fault if it is too long.
pub fn at_most<'t>(
    faults: &Faults,
    field: &str,
    text: Option<&'t str>,
    max_chars: usize,
) -> Option<&'t str> {
    if text?.chars().count() > max_chars {
        faults.add(field, format_args!("must be at most {max_chars} characters"));
    }
    text
}

/// As [`at_most`], with a fault also if it is absent.
pub fn required<'t>(
    faults: &Faults,
    field: &str,
    text: Option<&'t str>,
    max_chars: usize,
) -> Option<&'t str> {
    faults.require(field, at_most(faults, field, text, max_chars))
}

/// Whether `text` is at most `max_chars` of `A-Z a-z 0-9 - _`.
pub fn is_identifier(text: &str, max_chars: usize) -> bool {
    text.len() <= max_chars && text.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_".contains(&b))
}
