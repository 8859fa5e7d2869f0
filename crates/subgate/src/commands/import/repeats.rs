//! Finding rows that share a `provider_id`, without holding every id in memory.
//!
//! A Bloom filter of fixed size picks the few ids that may be repeated, and a second reading
//! compares only their rows.

use std::collections::{HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};

use super::row::Row;

/// 2 MiB. At 400,000 ids it picks about 7 that are not repeated.
const FILTER_BITS: usize = 1 << 24;
const PROBES: u8 = 4;

/// A Bloom filter of ids, with those that it may have seen twice.
pub struct BloomFilter {
    bits: Vec<u8>,
    candidates: HashSet<String>,
}

impl Default for BloomFilter {
    fn default() -> Self {
        Self { bits: vec![0; FILTER_BITS / 8], candidates: HashSet::new() }
    }
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

impl BloomFilter {
    pub fn add(&mut self, id: &str) {
        let mut was_seen = true;
        for probe in 0..PROBES {
            let bit = hash((probe, id)) as usize % FILTER_BITS;
            was_seen &= self.bits[bit / 8] & 1 << (bit % 8) != 0;
            self.bits[bit / 8] |= 1 << (bit % 8);
        }
        if was_seen {
            self.candidates.insert(id.to_owned());
        }
    }

    pub fn confirm(
        self,
        rows: impl Iterator<Item = anyhow::Result<Row>>,
    ) -> anyhow::Result<Repeats> {
        let mut groups = HashMap::new();
        for row in rows.take_while(|_| !self.candidates.is_empty()) {
            let Row { number, provider_id, fields, .. } = row?;
            let Some(id) = provider_id.filter(|id| self.candidates.contains(id)) else { continue };
            let content = hash(fields.get());
            let group = groups.entry(id).or_insert(Group { first: number, content, other: None });
            if group.content != content {
                group.other.get_or_insert(number);
            }
        }
        Ok(Repeats(groups))
    }
}

/// The rows that have one id.
struct Group {
    first: u64,
    /// A hash of the first row.
    content: u64,
    /// The first row that says something else.
    other: Option<u64>,
}

pub struct Repeats(HashMap<String, Group>);

pub enum Repeat {
    /// An earlier row says the same.
    Copy,
    /// This row has the same id and other values. Nothing says which of them is right.
    Differs(u64),
}

impl Repeats {
    pub fn of(&self, row: &Row) -> Option<Repeat> {
        let group = self.0.get(row.provider_id.as_ref()?)?;
        match group.other {
            None => (row.number != group.first).then_some(Repeat::Copy),
            Some(other) if hash(row.fields.get()) == group.content => Some(Repeat::Differs(other)),
            Some(_) => Some(Repeat::Differs(group.first)),
        }
    }
}
