//! Phone numbers, read by libphonenumber's rules and kept in E.164.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use icu_properties::props::{BinaryProperty, DefaultIgnorableCodePoint};
use rlibphonenumber::{PHONE_NUMBER_UTIL, PhoneNumber, PhoneNumberFormat, Region};
use serde::{Deserialize, Serialize};

use crate::string_enum::as_json_string;

/// An ISO 3166 two-letter country code.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Country(Region);

/// Text that is not a [`Country`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("must be a two-letter country code, such as PE")]
pub struct InvalidCountry;

impl Country {
    pub const COLOMBIA: Self = Self(Region::CO);
    pub const PERU: Self = Self(Region::PE);
    pub const RUSSIA: Self = Self(Region::RU);
}

impl FromStr for Country {
    type Err = InvalidCountry;

    fn from_str(text: &str) -> Result<Self, InvalidCountry> {
        let code = text.trim().to_ascii_uppercase();
        let known =
            |region: &Region| PHONE_NUMBER_UTIL.get_country_code_for_region(*region).is_some();
        Region::from_code(&code).ok().filter(known).map(Self).ok_or(InvalidCountry)
    }
}

impl fmt::Display for Country {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

as_json_string!(Country, "PE", pattern = "^[A-Z]{2}$");

/// A phone number in E.164.
// It has no `Display`, and its `Debug` is masked, so that it cannot reach a log.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(try_from = "String")]
#[schema(example = "+51992212092")]
pub struct Phone(String);

/// Why text is not a [`Phone`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum InvalidPhone {
    #[error("is not a valid phone number")]
    NotANumber,
    #[error("needs its country code, as in +51 992 212 092")]
    NoCountry,
}

impl Phone {
    const MAX_BYTES: usize = 64;

    /// Reads any spelling. One without a country code is read in `home`.
    pub fn parse(text: &str, home: Option<Country>) -> Result<Self, InvalidPhone> {
        let text = without_marks(text);
        // The library would read letters as keypad digits or as an extension.
        if text.len() > Self::MAX_BYTES || text.contains(char::is_alphabetic) {
            return Err(InvalidPhone::NotANumber);
        }
        let text = text.trim();
        let international = || Self::read(&format!("+{}", text.strip_prefix("00")?), None);
        Self::read(text, home).or_else(international).ok_or(match home {
            None if !text.starts_with('+') => InvalidPhone::NoCountry,
            _ => InvalidPhone::NotANumber,
        })
    }

    /// Every number that `text` may stand for, in a search where its country is not known.
    pub fn readings(text: &str, homes: impl IntoIterator<Item = Country>) -> Vec<Self> {
        let national = homes.into_iter().map(|home| Self::parse(text, Some(home)));
        let bare = [Self::parse(text, None), Self::parse(&format!("+{}", text.trim()), None)];
        let mut found: Vec<Self> = national.chain(bare).flatten().collect();
        found.sort();
        found.dedup();
        found
    }

    /// The numbers that a search for `text` must try, since a create may name any country.
    ///
    /// Most countries are judged by length alone, so not all of these are valid: loading every
    /// country's rules would take over 100 MB.
    pub fn readings_anywhere(text: &str) -> Vec<Self> {
        const NATIONAL_DIGITS: RangeInclusive<usize> = 7..=15;
        // These have dialling prefixes other than a leading zero.
        let prefixed = [Region::AR, Region::BR, Region::CO, Region::MX, Region::PE, Region::RU];
        let mut found = Self::readings(text, prefixed.map(Country));
        let digits: String = text.matches(|c: char| c.is_alphanumeric() || c == '+').collect();
        if NATIONAL_DIGITS.contains(&digits.len()) && digits.bytes().all(|b| b.is_ascii_digit()) {
            // Belarus and its neighbours dial 8, or 8 and 0, before a national number.
            let without_8 = digits.strip_prefix('8').unwrap_or(&digits);
            for national in [&digits, without_8.trim_start_matches('0')] {
                found.extend(
                    codes_with_length(national.len()).map(|c| Self(format!("+{c}{national}"))),
                );
            }
        }
        found.sort();
        found.dedup();
        found
    }

    fn read(text: &str, home: Option<Country>) -> Option<Self> {
        let number = PHONE_NUMBER_UTIL.parse(text, home.map(|country| country.0)).ok()?;
        let e164 = number.format_as(PhoneNumberFormat::E164);
        match (number.extension.is_none(), number.is_valid()) {
            (true, true) => Some(Self(e164.into_owned())),
            (true, false) => Self::read(&without_old_mexican_prefix(&e164)?, None),
            (false, _) => None,
        }
    }

    pub fn e164(&self) -> &str {
        &self.0
    }

    /// With its plus sign: `+51`.
    // The library is not asked: loading it would delay a process's first webhook, and take 8 MB.
    pub fn calling_code(&self) -> &str {
        let digits = match self.0[1..3].parse::<u8>().unwrap_or_default() {
            10..=19 | 70..=79 => 1,
            20 | 27 | 30..=34 | 36 | 39..=41 | 43..=49 | 51..=58 | 60..=66 => 2,
            81 | 82 | 84 | 86 | 90..=95 | 98 => 2,
            _ => 3,
        };
        &self.0[..=digits]
    }

    /// The digits after the calling code.
    pub fn national(&self) -> &str {
        &self.0[self.calling_code().len()..]
    }

    /// Enough to tell two customers apart: `+51••••••092`.
    pub fn masked(&self) -> String {
        let national = self.national();
        let hidden = national.len() - national.len() / 3;
        format!("{}{}{}", self.calling_code(), "•".repeat(hidden), &national[hidden..])
    }
}

/// The calling codes under which a national number may have this many digits.
fn codes_with_length(digits: usize) -> impl Iterator<Item = i32> {
    let national_number = (0..digits).fold(0, |ones, _| ones * 10 + 1);
    PHONE_NUMBER_UTIL.get_supported_calling_codes().filter(move |&country_code| {
        let number = PhoneNumber { country_code, national_number, ..PhoneNumber::default() };
        PHONE_NUMBER_UTIL.is_possible_number(&number)
    })
}

/// Contact lists and chats wrap a number or an address in invisible marks and space it with unusual
/// spaces, and both come along when it is pasted.
pub(crate) fn without_marks(text: &str) -> String {
    let is_invisible = |c: &char| DefaultIgnorableCodePoint::for_char(*c);
    let plain = |c: char| if c.is_whitespace() && !c.is_ascii() { ' ' } else { c };
    text.chars().filter(|c| !is_invisible(c)).map(plain).collect()
}

/// Mexico dropped these prefixes in 2019, and address books still have them.
fn without_old_mexican_prefix(e164: &str) -> Option<String> {
    const NATIONAL_DIGITS: usize = 10;
    let digits = e164.strip_prefix("+52")?;
    let (prefix, national) = digits.split_at_checked(digits.len().checked_sub(NATIONAL_DIGITS)?)?;
    matches!(prefix, "1" | "01" | "044" | "045").then(|| format!("+52{national}"))
}

/// Checks only the form: a stored number must still open after its numbering plan has changed.
impl TryFrom<String> for Phone {
    type Error = InvalidPhone;

    fn try_from(text: String) -> Result<Self, InvalidPhone> {
        let digits = text.strip_prefix('+').unwrap_or_default();
        if (4..=20).contains(&digits.len()) && digits.bytes().all(|b| b.is_ascii_digit()) {
            Ok(Self(text))
        } else {
            Err(InvalidPhone::NotANumber)
        }
    }
}

impl fmt::Debug for Phone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.masked())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_one_number() {
        for text in
            ["992212092", "+51 992 212 092", "51992212092", "0051-992-212-092", " (992) 212.092\n"]
        {
            let phone = Phone::parse(text, Some(Country::PERU)).unwrap();
            assert_eq!((phone.calling_code(), phone.national()), ("+51", "992212092"), "{text}");
        }
    }

    #[test]
    fn what_is_not_a_number_is_refused() {
        for text in ["006123061", "", "99221209", "992212092 ext 4", "992212092#4", "99221209A"] {
            assert_eq!(
                Phone::parse(text, Some(Country::PERU)),
                Err(InvalidPhone::NotANumber),
                "{text}"
            );
        }
        assert_eq!(Phone::parse("992212092", None), Err(InvalidPhone::NoCountry));
    }

    #[test]
    fn a_mexican_number_loses_its_old_prefix() {
        for text in ["+5215512345678", "005215512345678", "5215512345678", "044 55 1234 5678"] {
            let phone = Phone::parse(text, "MX".parse().ok());
            assert_eq!(phone.as_ref().map(Phone::e164), Ok("+525512345678"), "{text}");
        }
        assert_eq!(Phone::parse("+5225512345678", None), Err(InvalidPhone::NotANumber));
    }

    #[test]
    fn a_search_finds_a_number_in_each_spelling_that_a_create_accepts() {
        for (text, home) in
            [("0412/1234567", "VE"), ("9\u{2010}8765\u{2010}4322", "CL"), ("8 029 491-19-11", "BY")]
        {
            let stored = Phone::parse(text, home.parse().ok()).unwrap();
            assert!(Phone::readings_anywhere(text).contains(&stored), "{text}");
        }
    }

    #[test]
    fn every_calling_code_of_the_library_is_split_off() {
        for code in PHONE_NUMBER_UTIL.get_supported_calling_codes() {
            assert_eq!(Phone(format!("+{code}5551234")).calling_code(), format!("+{code}"));
        }
    }

    #[test]
    fn debug_output_hides_most_digits() {
        let phone = Phone::parse("8 912 345-67-89", Some(Country::RUSSIA)).unwrap();
        assert_eq!(format!("{phone:?}"), "+7•••••••789");
    }

    #[test]
    fn a_search_finds_a_number_whose_plus_sign_was_lost() {
        assert_eq!(Phone::readings(" 5511987654321", [Country::PERU])[0].e164(), "+5511987654321");
    }
}
