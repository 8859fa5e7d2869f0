//! The inputs of a button's form, and reading what was posted by the API's own rules.

use serde_json::{Value, json};
use subgate_domain::input::Fields;

use crate::input::{Body, MAX_NOTE_CHARS};
use crate::problem::Problem;

/// What the console itself puts in every form.
const HIDDEN: [&str; 2] = ["token", "once"];

/// The inputs that take JSON, since their fields differ by provider.
const OBJECTS: [&str; 2] = ["customer", "options"];

pub struct Input {
    /// The field of the API's body. `interval.unit` is `unit` inside `interval`.
    pub name: &'static str,
    pub label: &'static str,
    pub hint: String,
    pub kind: InputKind,
    pub value: String,
    pub is_required: bool,
}

pub enum InputKind {
    Text,
    Date,
    /// Each option's value, and its words.
    Choice(Vec<(String, String)>),
}

/// For a button whose form has only the note.
pub fn no_inputs<S>(_: &S) -> Vec<Input> {
    Vec::new()
}

impl Input {
    pub fn text(name: &'static str, label: &'static str) -> Self {
        let (hint, value) = Default::default();
        Self { name, label, hint, kind: InputKind::Text, value, is_required: false }
    }

    pub fn date(name: &'static str, label: &'static str) -> Self {
        Self { kind: InputKind::Date, ..Self::text(name, label) }
    }

    pub fn choice(
        name: &'static str,
        label: &'static str,
        words: impl IntoIterator<Item = impl ToString>,
    ) -> Self {
        let options = words.into_iter().map(|word| (word.to_string(), word.to_string()));
        Self { kind: InputKind::Choice(options.collect()), ..Self::text(name, label) }
    }

    /// A form that does not list it gets an optional one.
    pub fn note() -> Self {
        Self::text("note", "Note")
    }

    pub fn required(self) -> Self {
        Self { is_required: true, ..self }
    }

    pub fn hint(self, hint: impl ToString) -> Self {
        Self { hint: hint.to_string(), ..self }
    }

    pub fn value(self, value: Option<impl ToString>) -> Self {
        Self { value: value.map(|value| value.to_string()).unwrap_or_default(), ..self }
    }
}

/// A posted form.
pub struct Form(Vec<(String, String)>);

impl Form {
    pub fn parse(body: &Body) -> Self {
        let clean = |value: &str| value.replace(char::is_control, " ").trim().to_owned();
        let pairs = url::form_urlencoded::parse(&body.0);
        Self(pairs.map(|(name, value)| (name.into_owned(), clean(&value))).collect())
    }

    /// Empty if it was not sent.
    pub fn get(&self, name: &str) -> &str {
        self.0.iter().find(|(key, _)| key == name).map_or("", |(_, value)| value)
    }

    /// Reads it as the body of the action's route. An input that is empty is left out.
    pub fn read<T>(&self, read: impl FnOnce(&Fields<'_>) -> Option<T>) -> Result<T, Problem> {
        read_json(&self.to_json(), read)
    }

    /// As [`Self::read`], for a `PATCH`: only what differs from `inputs`, with null for what was
    /// emptied.
    pub fn read_changes<T>(
        &self,
        inputs: &[Input],
        read: impl FnOnce(&Fields<'_>) -> Option<T>,
    ) -> Result<T, Problem> {
        let (whole, mut changes) = (self.to_json(), json!({}));
        let was_sent = |input: &&Input| self.0.iter().any(|(name, _)| name == input.name);
        let changed = inputs.iter().filter(was_sent).filter(|it| self.get(it.name) != it.value);
        for name in changed.filter_map(|input| input.name.split('.').next()).chain(["note"]) {
            changes[name] = whole[name].clone();
        }
        read_json(&changes, read)
    }

    fn to_json(&self) -> Value {
        let mut body = json!({});
        for (name, value) in &self.0 {
            match name.split_once('.') {
                _ if value.is_empty() || HIDDEN.contains(&name.as_str()) => {}
                Some((outer, inner)) if body[outer].is_null() || body[outer].is_object() => {
                    body[outer][inner] = json!(value);
                }
                _ if OBJECTS.contains(&name.as_str()) => {
                    body[name] = serde_json::from_str(value).unwrap_or(json!(value));
                }
                _ => body[name] = json!(value),
            }
        }
        body
    }
}

fn read_json<T>(body: &Value, read: impl FnOnce(&Fields<'_>) -> Option<T>) -> Result<T, Problem> {
    Body(body.to_string().into_bytes()).read(|fields| {
        fields.get("note").text(MAX_NOTE_CHARS);
        read(fields)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_form_becomes_the_body_of_its_route() {
        let sent = "token=t&amount=+29.90&ends_on=&interval.unit=month&note=a%0Ab&note.x=1";
        let body =
            json!({"amount": "29.90", "interval": {"unit": "month"}, "note": "a b", "note.x": "1"});
        assert_eq!(Form::parse(&Body(sent.into())).to_json(), body);
    }
}
