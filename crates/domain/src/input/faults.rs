//! Validation errors. All of an input's faults are collected, so that they can be fixed together.

use std::cell::RefCell;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Secret, Warning};

/// A validation error in one field.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Fault {
    #[schema(example = "customer.phone")]
    pub field: String,
    #[schema(example = "is not a valid phone number")]
    pub message: String,
}

impl Fault {
    pub fn new(field: impl Into<String>, message: impl fmt::Display) -> Self {
        Self { field: field.into(), message: message.to_string() }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.field.escape_debug(), self.message)
    }
}

/// The faults and warnings of one input, shared by every [`super::Field`] of it.
#[derive(Debug, Default)]
pub struct Faults {
    faults: RefCell<Vec<Fault>>,
    warnings: RefCell<Vec<Warning>>,
    /// Each value that was read as a secret, with its field.
    pub(super) secrets: RefCell<Vec<(String, Secret)>>,
}

impl Faults {
    const MAX: usize = 100;

    /// Keeps only the first fault of each field: later ones tend to follow from it.
    pub fn add(&self, field: &str, message: impl fmt::Display) {
        let mut faults = self.faults.borrow_mut();
        if faults.len() < Self::MAX && faults.iter().all(|fault| fault.field != field) {
            faults.push(Fault::new(field, message));
        }
    }

    /// Unlike a fault, a warning leaves the input valid.
    pub fn warn(&self, field: &str, message: impl fmt::Display) {
        let (mut warnings, warning) = (self.warnings.borrow_mut(), Warning::new(field, message));
        if warnings.len() < Self::MAX && !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }

    pub fn warnings(&self) -> Vec<Warning> {
        self.warnings.borrow().clone()
    }

    /// Passes `value` on. If it is absent, and not because it was refused, that is a fault.
    pub fn require<T>(&self, field: &str, value: Option<T>) -> Option<T> {
        if value.is_none() && !self.concern(field) {
            self.add(field, "is required");
        }
        value
    }

    /// Whether there is a fault in `field`, in a part of it, or in what contains it.
    pub fn concern(&self, field: &str) -> bool {
        self.faults
            .borrow()
            .iter()
            .any(|fault| is_within(&fault.field, field) || is_within(field, &fault.field))
    }

    /// `Ok(value)` if there are no faults, and otherwise all of them. A reader returns `None` only
    /// after adding a fault.
    pub fn verdict<T>(&self, value: Option<T>) -> Result<T, Vec<Fault>> {
        let faults = self.faults.take();
        value.filter(|_| faults.is_empty()).ok_or(faults)
    }
}

pub(super) fn is_within(part: &str, whole: &str) -> bool {
    part.strip_prefix(whole).is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']))
}
