//! Finding rows that share a `provider_id`.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::num::NonZeroU64;

use super::row::Row;

/// The ids of a file. Each is kept as a hash, so a long one takes no more memory.
#[derive(Default)]
pub struct Repeats(HashMap<[u64; 2], Group>);

/// The rows that have one id.
struct Group {
    first: u64,
    /// A hash of the first row.
    content: u64,
    /// The first row that says something else.
    other: Option<NonZeroU64>,
}

pub enum Repeat {
    /// An earlier row says the same.
    Copy,
    /// This row has the same id and other values. Nothing says which of them is right.
    Differs(u64),
}

impl Repeats {
    pub fn add(&mut self, row: &Row) {
        let (Some(key), content) = (key(row), hash(row.fields.get())) else { return };
        let group = self.0.entry(key).or_insert(Group { first: row.number, content, other: None });
        if group.content != content {
            group.other = group.other.or(NonZeroU64::new(row.number));
        }
    }

    pub fn has(&self, provider_id: &str) -> bool {
        self.0.contains_key(&key_of(provider_id))
    }

    pub fn of(&self, row: &Row) -> Option<Repeat> {
        let group = self.0.get(&key(row)?)?;
        match group.other {
            None => (row.number != group.first).then_some(Repeat::Copy),
            Some(other) if hash(row.fields.get()) == group.content => {
                Some(Repeat::Differs(other.get()))
            }
            Some(_) => Some(Repeat::Differs(group.first)),
        }
    }
}

fn key(row: &Row) -> Option<[u64; 2]> {
    row.provider_id.as_deref().map(key_of)
}

fn key_of(provider_id: &str) -> [u64; 2] {
    [0, 1].map(|half| hash((half, provider_id)))
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}
