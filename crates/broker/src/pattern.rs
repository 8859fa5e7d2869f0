//! Topic bindings, matched as RabbitMQ matches them.

use std::fmt;
use std::str::FromStr;

/// Words joined by dots, where `*` stands for one word and `#` for any number of them.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Pattern(String);

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error(
    "must be at most 255 characters of words joined by dots, such as subscription.*.peru, \
     where a word is *, # or made of a-z, 0-9 and _"
)]
pub struct InvalidPattern;

impl Pattern {
    /// `#`.
    pub fn everything() -> Self {
        Self("#".to_owned())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn matches(&self, routing_key: &str) -> bool {
        let (mut wanted, mut words) = (self.0.split('.'), routing_key.split('.'));
        // Where to go on from if the latest `#` must take one more word.
        let mut fallback = None;
        loop {
            let want = wanted.next();
            if want == Some("#") {
                fallback = Some((wanted.clone(), words.clone()));
                continue;
            }
            match (want, words.next()) {
                (None, None) => return true,
                (Some(want), Some(word)) if want == "*" || want == word => {}
                _ => {
                    let Some((after_hash, untaken)) = &mut fallback else { return false };
                    if untaken.next().is_none() {
                        return false;
                    }
                    (wanted, words) = (after_hash.clone(), untaken.clone());
                }
            }
        }
    }
}

impl FromStr for Pattern {
    type Err = InvalidPattern;

    /// Stricter than RabbitMQ, which takes `subscription*` and then never matches it.
    fn from_str(text: &str) -> Result<Self, InvalidPattern> {
        let is_plain = |byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_');
        let is_word = |word: &str| {
            matches!(word, "*" | "#") || (!word.is_empty() && word.bytes().all(is_plain))
        };
        let is_valid = text.len() <= usize::from(u8::MAX) && text.split('.').all(is_word);
        is_valid.then(|| Self(text.to_owned())).ok_or(InvalidPattern)
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
