//! What a run has seen of each assumption.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Serialize, Serializer};

use super::assumptions::{Assumption, Check, Provider};

/// In rising order of weight: one contradiction outweighs any number of confirmations.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    NotTested,
    Confirmed,
    Contradicted,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::NotTested => "not_tested",
            Self::Confirmed => "confirmed",
            Self::Contradicted => "contradicted",
        })
    }
}

impl Serialize for Verdict {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(self)
    }
}

/// One assumption, with its result.
#[derive(Serialize)]
pub struct Finding {
    pub name: &'static str,
    pub assumption: &'static str,
    pub result: Verdict,
    /// What was seen, or why nothing was. It may quote the provider.
    pub seen: String,
    /// Only after a contradiction.
    pub fix: Option<&'static str>,
}

#[derive(Default)]
pub struct Findings(BTreeMap<Check, (Verdict, String)>);

impl Findings {
    pub fn confirm(&mut self, check: Check, seen: impl ToString) {
        self.note(check, Verdict::Confirmed, seen);
    }

    pub fn contradict(&mut self, check: Check, seen: impl ToString) {
        self.note(check, Verdict::Contradicted, seen);
    }

    pub fn skip(&mut self, checks: &[Check], reason: impl ToString) {
        checks.iter().for_each(|&check| self.note(check, Verdict::NotTested, reason.to_string()));
    }

    fn note(&mut self, check: Check, verdict: Verdict, seen: impl ToString) {
        if self.0.get(&check).is_none_or(|(earlier, _)| *earlier < verdict) {
            self.0.insert(check, (verdict, seen.to_string()));
        }
    }

    pub fn of(&self, provider: &Provider) -> Vec<Finding> {
        provider.assumptions.iter().map(|assumption| self.finding(assumption)).collect()
    }

    fn finding(&self, assumption: &Assumption) -> Finding {
        let (result, seen) = match assumption.check.map(|check| self.0.get(&check)) {
            Some(Some((result, seen))) => (*result, seen.as_str()),
            Some(None) => (Verdict::NotTested, "The run did not get this far."),
            None => (Verdict::NotTested, "No run shows this. Ask the provider."),
        };
        Finding {
            name: assumption.name,
            assumption: assumption.text,
            result,
            seen: seen.to_owned(),
            fix: assumption.fix.filter(|_| result == Verdict::Contradicted),
        }
    }
}
