//! Removing secrets from text that is to be stored.

use std::fmt;
use std::ops::Deref;

use serde::{Deserialize, Serialize};

use crate::Secret;
use crate::input::clip;

/// A shorter secret can be part of another word by chance.
const DISTINCTIVE_CHARS: usize = 8;
const MAX_MEMBERS: usize = 32;
const MAX_MEMBER_CHARS: usize = 512;

/// Text with `***` in place of each secret. A record of a call can hold no other text from the
/// wire, and only a [`Mask`] makes it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[schema(description = "Text with `***` in place of each secret.")]
pub struct MaskedText(String);

/// The secrets to look for. Each is found in any letter case, and with any of its characters
/// escaped as in JSON, a URL or HTML.
#[derive(Debug, Clone, Default)]
pub struct Mask(Vec<Secret>);

impl Mask {
    pub const STARS: &str = "***";
    pub const MAX_BYTES: usize = 16 * 1024;

    pub fn with(mut self, secrets: impl IntoIterator<Item = Secret>) -> Self {
        self.0.extend(secrets);
        self
    }

    /// Adds the strings that `json` has under `name`, at any depth, even if it is cut short.
    pub fn with_members(self, json: &str, name: &str) -> Self {
        let value = |after_name: &str| {
            let value = after_name.trim_start().strip_prefix(':')?;
            let text = String::deserialize(&mut serde_json::Deserializer::from_str(value)).ok()?;
            Some(Secret::new(clip(&text, MAX_MEMBER_CHARS)))
        };
        self.with(json.split(&format!("\"{name}\"")).skip(1).filter_map(value).take(MAX_MEMBERS))
    }

    /// Leaves out the secrets that could be an ordinary word or an error code.
    pub fn distinctive(mut self) -> Self {
        self.0.retain(|secret| is_distinctive(secret.expose()));
        self
    }

    /// Masks `text`, and only then cuts it to [`Self::MAX_BYTES`], so that no half secret is left.
    pub fn apply(&self, text: &str) -> MaskedText {
        let mut masked = self.replace(text, Self::STARS);
        if masked.len() > Self::MAX_BYTES {
            masked.truncate(masked.floor_char_boundary(Self::MAX_BYTES - '…'.len_utf8()));
            masked.push('…');
        }
        MaskedText(masked)
    }

    /// Puts `mark` in place of each secret. It stops soon after [`Self::MAX_BYTES`].
    pub fn replace(&self, text: &str, mark: &str) -> String {
        // Base64 is often repeated without its padding.
        let secrets = self.0.iter().map(|secret| secret.expose().trim_end_matches('='));
        let secrets: Vec<_> = secrets.filter(|secret| !secret.is_empty()).collect();
        let mut may_start = [false; 256];
        for first in secrets.iter().map(|secret| secret.as_bytes()[0]).chain(*br"\%&") {
            may_start[usize::from(first.to_ascii_lowercase())] = true;
            may_start[usize::from(first.to_ascii_uppercase())] = true;
        }
        let (mut masked, mut copied) = (String::with_capacity(text.len().min(Self::MAX_BYTES)), 0);
        for (at, byte) in text.bytes().enumerate() {
            if masked.len() + at.saturating_sub(copied) > Self::MAX_BYTES {
                return masked + &text[copied..text.ceil_char_boundary(at.max(copied))];
            }
            if !may_start[usize::from(byte)] {
                continue;
            }
            // One secret may start inside another, and then they share a mark.
            if let Some(end) = secrets.iter().filter_map(|it| end_of(it, text, at)).max() {
                if at >= copied {
                    masked.extend([&text[copied..at], mark]);
                }
                copied = copied.max(end);
            }
        }
        masked + &text[copied..]
    }
}

fn is_distinctive(secret: &str) -> bool {
    secret.chars().count() >= DISTINCTIVE_CHARS
}

/// Where `secret` ends, if it starts at `start`. A text that was cut short may end inside it.
fn end_of(secret: &str, text: &str, start: usize) -> Option<usize> {
    // Until an escape could begin, there is only one way to read the text.
    let plain = text.as_bytes()[start..].iter().take_while(|byte| !br"\%&+".contains(byte));
    let same = plain.zip(secret.as_bytes()).try_fold(0, |same, (found, wanted)| {
        found.eq_ignore_ascii_case(wanted).then_some(same + 1)
    })?;
    let mut ends = vec![start + same];
    for (matched, next) in secret.chars().enumerate().skip(secret[..same].chars().count()) {
        match ends.last() {
            None => return None,
            Some(&end) if end == text.len() && matched >= DISTINCTIVE_CHARS => return Some(end),
            Some(_) => ends = ends.iter().flat_map(|&at| ends_of(next, text, at)).collect(),
        }
        ends.sort_unstable();
        ends.dedup();
    }
    let end = ends.into_iter().max()?;
    let is_a_word = !text[..start].ends_with(char::is_alphanumeric)
        && !text[end..].starts_with(char::is_alphanumeric);
    (is_a_word || is_distinctive(secret)).then_some(end)
}

/// Where `wanted` ends if it is written at `at`: as itself, and as an escape.
fn ends_of(wanted: char, text: &str, at: usize) -> impl Iterator<Item = usize> {
    let rest = &text[at..];
    let itself = rest.chars().next().filter(|found| found.eq_ignore_ascii_case(&wanted));
    let lengths = [itself.map(char::len_utf8), escape_length(wanted, rest)];
    lengths.into_iter().flatten().map(move |length| at + length)
}

fn escape_length(wanted: char, text: &str) -> Option<usize> {
    let length_in = |text: &str, spelling: &str| {
        text.get(..spelling.len())?.eq_ignore_ascii_case(spelling).then_some(spelling.len())
    };
    match text.as_bytes().first()? {
        b'+' => (wanted == ' ').then_some(1),
        b'%' => {
            let bytes = wanted.to_string().into_bytes().into_iter();
            length_in(text, &bytes.map(|byte| format!("%{byte:02x}")).collect::<String>())
        }
        b'&' => {
            let names =
                [('&', "amp"), ('<', "lt"), ('>', "gt"), ('"', "quot"), ('\'', "apos")].into_iter();
            let name = names.filter(|(named, _)| *named == wanted).map(|(_, name)| name.to_owned());
            let code = u32::from(wanted);
            let numbers = [format!("#{code}"), format!("#{code:03}"), format!("#x{code:x}")];
            name.chain(numbers).find_map(|name| length_in(text, &format!("&{name};")))
        }
        b'\\' => {
            // JSON inside a JSON string has each backslash twice, and a quote then has three.
            let backslashes = text.bytes().take(3).take_while(|byte| *byte == b'\\').count();
            let mut units = [0; 2];
            let units = wanted.encode_utf16(&mut units).iter().map(|unit| format!("u{unit:04x}"));
            let spellings = [units.collect::<Vec<_>>().join(&text[..backslashes]), wanted.into()];
            let length = spellings.iter().find_map(|it| length_in(&text[backslashes..], it));
            length.map(|length| backslashes + length).or((wanted == '\\').then_some(backslashes))
        }
        _ => None,
    }
}

impl Deref for MaskedText {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for MaskedText {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn masked(secrets: &[&str], text: &str) -> String {
        Mask::default().with(secrets.iter().copied().map(Secret::new)).apply(text).0
    }

    #[test]
    fn a_secret_is_found_in_each_spelling() {
        for spelling in [
            "k/ñ&y \"😀9z",
            "K/ñ&Y \"😀9Z",
            r#"k\/\u00F1\u0026y \"\ud83d\ude009z"#,
            r#"k\\/\\u00f1&y \\\"\\ud83d\\ude009z"#,
            "k%2F%C3%B1%26y+%22%f0%9f%98%809z",
            "k&#x2F;&#241;&amp;y &quot;😀9z",
        ] {
            assert_eq!(masked(&["k/ñ&y \"😀9z"], &format!("é{spelling}é")), "é***é", "{spelling}");
        }
        assert_eq!(masked(&["dXNlcjpwYXNzdw=="], "Basic dXNlcjpwYXNzdw."), "Basic ***.");
    }

    #[test]
    fn a_short_secret_is_masked_only_as_a_whole_word() {
        assert_eq!(masked(&["top", "="], r#"{"top":"stop topic="}"#), r#"{"***":"stop topic="}"#);
    }

    #[test]
    fn no_part_is_left_of_secrets_that_overlap_or_are_cut() {
        assert_eq!(masked(&["abcdefgh", "efghijkl"], "<abcdefghijkl>"), "<***>");
        assert_eq!(masked(&["0123456789abcdef"], "key 0123456789"), "key ***");
        let across_the_cut =
            "ñ".repeat(Mask::MAX_BYTES / 2 - 5) + "0123456789abcdef" + &"ñ".repeat(99);
        let cut = masked(&["0123456789abcdef"], &across_the_cut);
        assert!(cut.len() <= Mask::MAX_BYTES && cut.ends_with("ñ***ññ…"));
    }

    #[test]
    fn a_members_value_is_masked_wherever_it_stands() {
        let body = r#"{"a": [{"hash" : "0a1b2c3d4e"}, {"hash": null}], "said": "not 0A1B2C3D4E"#;
        let masked = Mask::default().with_members(body, "hash").apply(body);
        assert_eq!(&*masked, r#"{"a": [{"hash" : "***"}, {"hash": null}], "said": "not ***"#);
    }
}
