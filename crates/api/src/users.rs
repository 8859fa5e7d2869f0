//! Users and their roles. Each entry of `actions` names the lowest role that may do it.

use std::fmt;

use subgate_domain::Secret;
use subgate_domain::input::{Field, Fields};

use crate::problem::{Code, Problem};

const MAX_USERS: usize = 256;
const MAX_NAME_CHARS: usize = 64;

/// One `[api.users.NAME]`.
#[derive(Debug, Clone)]
pub struct User {
    pub name: String,
    pub key: Secret,
    pub role: UserRole,
}

/// What a user may do. Each role may do all that the ones before it may.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum UserRole {
    Viewer,
    Support,
    Billing,
    Admin,
}

/// Whoever sent a request.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Caller {
    /// `None` on a listener that has no keys.
    pub name: Option<String>,
    pub role: UserRole,
}

impl User {
    pub(crate) fn read_all(field: &Field<'_>) -> Vec<Self> {
        let is_allowed = |c: char| c.is_alphanumeric() || "_-.@".contains(c);
        let read = |(name, field): (String, Field<'_>)| {
            if !(1..=MAX_NAME_CHARS).contains(&name.chars().count())
                || !name.chars().all(is_allowed)
            {
                return field.refuse(format_args!(
                    "must have a name of 1 to {MAX_NAME_CHARS} letters, digits and _ - . @"
                ));
            }
            // Environment variables have no letter case, so names have none.
            field.section(|section| Self::read(name.to_lowercase(), section))
        };
        field.entries(MAX_USERS).into_iter().filter_map(read).collect()
    }

    fn read(name: String, section: &Fields<'_>) -> Option<Self> {
        let key = section.get("key").required().secret();
        let word = section.get("role").required().one_of(&UserRole::ALL.map(UserRole::as_str))?;
        let role = UserRole::ALL.into_iter().find(|role| role.as_str() == word)?;
        Some(Self { name, key: key?, role })
    }
}

impl UserRole {
    const ALL: [Self; 4] = [Self::Viewer, Self::Support, Self::Admin, Self::Billing];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Viewer => "viewer",
            Self::Support => "support",
            Self::Billing => "billing",
            Self::Admin => "admin",
        }
    }
}

impl fmt::Display for UserRole {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl Caller {
    /// With no keys at all, whoever reaches the loopback listener may do anything.
    pub const ANYONE: Self = Self { name: None, role: UserRole::Admin };

    pub fn require(&self, lowest: UserRole, action: &str) -> Result<(), Problem> {
        let detail = match (self.role, lowest) {
            (role, _) if role >= lowest => return Ok(()),
            (UserRole::Viewer, _) => "this key may only read".to_owned(),
            (role, UserRole::Admin) => {
                format!("this key has the role {role}, and only an admin may do {action}")
            }
            (role, _) => {
                format!("this key has the role {role}, and {action} needs {lowest} or admin")
            }
        };
        tracing::warn!(
            actor_name = self.name,
            action,
            "refused a write that the role may not make"
        );
        Err(Problem::new(Code::Forbidden, detail))
    }
}
