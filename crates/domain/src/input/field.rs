//! Checked reading. Each method returns `None` for a value that is absent, and for one that is
//! wrong, after adding a fault under the field's path.

use std::cell::RefCell;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use url::Url;

use super::faults::is_within;
use super::{Faults, Json, Object, PERCENT_ENCODE, clip, has_unencoded_password};
use crate::money::may_group_thousands;
use crate::{Amount, Currency, InvalidAmount, Secret};

const MAX_URL_CHARS: usize = 2048;
const MAX_KEY_CHARS: usize = 64;

/// One field of an input, with its path. Null and the empty string count as absent.
#[derive(Debug, Clone)]
pub struct Field<'a> {
    path: String,
    value: Option<Json<'a>>,
    faults: &'a Faults,
}

impl<'a> Field<'a> {
    /// `path` is empty for the whole of an input.
    pub fn new(path: impl Into<String>, value: Option<Json<'a>>, faults: &'a Faults) -> Self {
        Self { path: path.into(), value, faults }
    }

    pub fn path(&self) -> &str {
        if self.path.is_empty() { "body" } else { &self.path }
    }

    pub fn faults(&self) -> &'a Faults {
        self.faults
    }

    pub fn json(&self) -> Option<Json<'a>> {
        self.value.filter(|value| !value.is_blank())
    }

    pub fn is_present(&self) -> bool {
        self.json().is_some()
    }

    /// For an input in which null clears a value.
    pub fn is_null(&self) -> bool {
        self.value.is_some_and(|value| value.raw() == "null")
    }

    pub fn is_empty_string(&self) -> bool {
        self.value.is_some_and(|value| value.is_string() && value.is_blank())
    }

    /// Refuses each member of an object that is `""`, which may be a script's unset variable.
    pub fn refuse_empty_members(&self) {
        for (_, member) in self.entries(usize::MAX) {
            if member.is_empty_string() {
                member.refuse::<()>("must not be empty; leave it out instead");
            }
        }
    }

    pub fn required(self) -> Self {
        self.faults.require(self.path(), self.json());
        self
    }

    /// For an id, which must not become another's when its text is stored.
    pub fn exact(self) -> Self {
        if self.json().is_some_and(|value| !value.is_exact()) {
            self.refuse::<()>("must have no NUL character and no lone surrogate");
        }
        self
    }

    pub fn refuse<T>(&self, message: impl Display) -> Option<T> {
        self.faults.add(self.path(), message);
        None
    }

    /// Adds a [`crate::Warning`] under the field's path.
    pub fn warn(&self, message: impl Display) {
        self.faults.warn(self.path(), message);
    }

    /// Reads the trimmed text of a string, a number or a boolean with `read`.
    pub fn with<T, E: Display>(&self, read: impl FnOnce(&str) -> Result<T, E>) -> Option<T> {
        let text = self.json()?.text().or_else(|| self.refuse("must be a single value"))?;
        read(&text).map_or_else(|error| self.refuse(error), Some)
    }

    pub fn parse<T: FromStr<Err: Display>>(&self) -> Option<T> {
        self.with(str::parse)
    }

    pub fn text(&self, max_chars: usize) -> Option<String> {
        self.with(|text| within(text, max_chars))
    }

    /// The text with its spaces, which may be empty.
    pub fn verbatim(&self, max_chars: usize) -> Option<String> {
        let value = self.value.filter(|value| value.raw() != "null")?;
        let text = value.verbatim().or_else(|| self.refuse("must be a single value"))?;
        within(&text, max_chars).map_or_else(|error| self.refuse(error), Some)
    }

    pub fn secret(&self) -> Option<Secret> {
        let secret = self.with(|text| match text.contains(char::is_control) {
            true => Err("must be one line, with no control character"),
            false => Ok(Secret::new(text)),
        })?;
        self.faults.secrets.borrow_mut().push((self.path.clone(), secret.clone()));
        Some(secret)
    }

    /// Every secret that has been read from a part of this field.
    pub fn secrets_read(&self) -> Vec<Secret> {
        let all = self.faults.secrets.borrow();
        let own =
            all.iter().filter(|(path, _)| self.path.is_empty() || is_within(path, &self.path));
        own.map(|(_, secret)| secret.clone()).collect()
    }

    pub fn boolean(&self) -> Option<bool> {
        self.json()?.boolean().or_else(|| self.refuse("must be true or false"))
    }

    pub fn integer<T: TryFrom<i64> + PartialOrd + Display>(
        &self,
        range: RangeInclusive<T>,
    ) -> Option<T> {
        if self.may_group_thousands() {
            return self.refuse("must be a whole number, with no dot between thousands");
        }
        let number = self.json()?.integer().and_then(|number| T::try_from(number).ok());
        number.filter(|number| range.contains(number)).or_else(|| {
            self.refuse(format_args!(
                "must be a whole number from {} to {}",
                range.start(),
                range.end()
            ))
        })
    }

    /// A number that is zero or more, and is not money.
    pub fn decimal(&self) -> Option<Amount> {
        let digits = self.json()?.digits().or_else(|| self.refuse("must be a single value"))?;
        digits.parse().map_or_else(|error| self.refuse(error), Some)
    }

    /// Money, with exactly its currency's decimals where that is known.
    pub fn amount(&self, currency: Option<Currency>) -> Option<Amount> {
        if self.may_group_thousands() && currency.is_none_or(|currency| currency.decimals() < 3) {
            return self.refuse(InvalidAmount::Ambiguous);
        }
        let written = self.decimal()?;
        let exact = currency.map_or(Ok(written), |currency| written.in_currency(currency));
        exact.map_or_else(|error| self.refuse(error), Some)
    }

    /// A person writes text. In a JSON number, a dot is always the decimal point.
    fn may_group_thousands(&self) -> bool {
        let text = self.json().filter(|value| value.is_string()).and_then(Json::text);
        text.is_some_and(|text| may_group_thousands(&text))
    }

    /// The allowed spelling of a word given in any letter case.
    pub fn one_of(&self, allowed: &[&'static str]) -> Option<&'static str> {
        self.with(|text| {
            let found = allowed.iter().find(|word| word.eq_ignore_ascii_case(text));
            found.copied().ok_or_else(|| format!("must be one of {}", allowed.join(", ")))
        })
    }

    pub fn duration(&self, range: RangeInclusive<Duration>) -> Option<Duration> {
        let [shortest, longest] = [*range.start(), *range.end()].map(humantime::format_duration);
        self.with(|text| {
            let duration = humantime::parse_duration(text).ok().filter(|d| range.contains(d));
            duration.ok_or_else(|| format!("must be a time with its unit, such as 30s, 10m or 90d, from {shortest} to {longest}"))
        })
    }

    pub fn http_url(&self) -> Option<Url> {
        let text = self.text(MAX_URL_CHARS)?;
        let url = Url::parse(&text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        match (&url, has_unencoded_password(&text)) {
            (Some(_), false) => {}
            // Only a warning, because an @ may belong to the path.
            (Some(_), true) => {
                self.warn(format_args!("has a /, ? or # before an @; {PERCENT_ENCODE}"))
            }
            (None, false) => return self.refuse("must be an http or https URL"),
            (None, true) => {
                return self.refuse(format_args!("must be an http or https URL; {PERCENT_ENCODE}"));
            }
        }
        url
    }

    /// The items of a list. A single value counts as a list of one.
    pub fn list(&self, max_items: usize) -> Vec<Self> {
        let Some(value) = self.json() else { return Vec::new() };
        let Some(items) = value.list() else { return vec![self.clone()] };
        if items.len() > max_items {
            return self
                .refuse(format_args!("must have at most {max_items} items"))
                .unwrap_or_default();
        }
        let item =
            |(index, json)| Self::new(format!("{}[{index}]", self.path), Some(json), self.faults);
        items.into_iter().enumerate().map(item).collect()
    }

    /// The members of an object whose keys the user chooses.
    pub fn entries(&self, max_entries: usize) -> Vec<(String, Self)> {
        let members = self.members().0;
        if members.len() > max_entries {
            return self
                .refuse(format_args!("must have at most {max_entries} entries"))
                .unwrap_or_default();
        }
        members.iter().map(|(key, json)| (key.to_string(), self.child(key, Some(*json)))).collect()
    }

    /// Reads an object that may be left out. A key that `read` does not ask for is a fault.
    pub fn object<T>(&self, read: impl FnOnce(&Fields<'a>) -> Option<T>) -> Option<T> {
        self.json().and_then(|_| self.section(read))
    }

    /// As [`Self::object`], but one that is left out is read as empty, so that defaults apply.
    pub fn section<T>(&self, read: impl FnOnce(&Fields<'a>) -> T) -> T {
        let fields =
            Fields { parent: self.clone(), members: self.members(), asked: RefCell::default() };
        let value = read(&fields);
        fields.refuse_the_rest();
        value
    }

    fn members(&self) -> Object<'a> {
        // PHP writes an empty map as an empty list.
        let value = self.json().filter(|value| value.raw() != "[]");
        value
            .and_then(|value| value.object().or_else(|| self.refuse("must be an object")))
            .unwrap_or_default()
    }

    fn child(&self, key: &str, value: Option<Json<'a>>) -> Self {
        let dot = if self.path.is_empty() { "" } else { "." };
        Self::new([&self.path, dot, clip(key, MAX_KEY_CHARS)].concat(), value, self.faults)
    }
}

fn within(text: &str, max_chars: usize) -> Result<String, String> {
    if text.chars().count() <= max_chars {
        Ok(text.to_owned())
    } else {
        Err(format!("must be at most {max_chars} characters"))
    }
}

/// An object with fixed keys, while it is being read.
#[derive(Debug)]
pub struct Fields<'a> {
    parent: Field<'a>,
    members: Object<'a>,
    asked: RefCell<Vec<&'static str>>,
}

impl<'a> Fields<'a> {
    /// The member of this name, in any letter case.
    pub fn get(&self, name: &'static str) -> Field<'a> {
        if !self.asked.borrow().contains(&name) {
            self.asked.borrow_mut().push(name);
        }
        let mut named = self.members.0.iter().filter(|(key, _)| key.eq_ignore_ascii_case(name));
        let field = self.parent.child(name, named.next().map(|(_, value)| *value));
        if named.next().is_some() {
            field.refuse::<()>("is given twice");
        }
        field
    }

    /// The object itself, for a fault that is no single member's.
    pub fn whole(&self) -> &Field<'a> {
        &self.parent
    }

    /// Accepts the keys that were not read. Use it when another fault makes them impossible to
    /// check.
    pub fn excuse_the_rest(&self) {
        self.asked.borrow_mut().push("*");
    }

    /// The members that have not been read. They then do not count as unknown keys.
    pub fn the_rest(&self) -> Vec<(String, Field<'a>)> {
        let asked = self.asked.borrow().clone();
        self.excuse_the_rest();
        let members = self.members.0.iter();
        let rest =
            members.filter(|(key, _)| !asked.iter().any(|name| name.eq_ignore_ascii_case(key)));
        rest.map(|(key, json)| (key.to_string(), self.parent.child(key, Some(*json)))).collect()
    }

    fn refuse_the_rest(&self) {
        let asked = self.asked.borrow();
        if asked.contains(&"*") {
            return;
        }
        for (key, _) in &self.members.0 {
            if !asked.iter().any(|name| name.eq_ignore_ascii_case(key)) {
                let known = if asked.is_empty() { "none".to_owned() } else { asked.join(", ") };
                self.parent
                    .child(key, None)
                    .refuse::<()>(format_args!("is not known (known here: {known})"));
            }
        }
    }
}
