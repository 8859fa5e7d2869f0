//! Which field each column of the file is, and the options that name fields.

use subgate_domain::input::clip;
use unicode_normalization::UnicodeNormalization;

use super::invalid;
use super::kind::{KINDS, Kind};
use crate::commands::pairs::{Pair, pair};
use crate::escape::Escaped;

const MAX_QUOTED_CHARS: usize = 60;
/// As a field in `--map`, it leaves the column out.
const NO_FIELD: &str = "-";

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Target {
    Field(String),
    /// `--map` leaves it out.
    LeftOut,
    Unknown,
}

#[derive(Debug, Clone)]
pub struct Column {
    pub name: String,
    /// How a message names it: `column C (Celular)`.
    pub label: String,
    pub target: Target,
}

impl Column {
    pub fn field(&self) -> Option<&str> {
        match &self.target {
            Target::Field(field) => Some(field),
            Target::LeftOut | Target::Unknown => None,
        }
    }
}

/// The `--map` options, each a column and its field.
pub struct Mapping<'a> {
    pub kind: &'static Kind,
    pub options: &'a [Pair],
}

impl<'a> Mapping<'a> {
    pub fn new(kind: &'static Kind, options: &'a [Pair]) -> anyhow::Result<Self> {
        for (index, (column, _)) in options.iter().enumerate() {
            if options[..index].iter().any(|(earlier, _)| is_same_name(earlier, column)) {
                return Err(invalid(format_args!("--map names {} twice", quoted(column))));
            }
        }
        Ok(Self { kind, options })
    }

    /// `index` counts a table's columns from 0. A key of a JSON object has none.
    pub fn column(&self, name: &str, index: Option<usize>) -> Column {
        let label = match index {
            Some(index) if name.is_empty() => format!("column {}", letters(index)),
            Some(index) => format!("column {} ({})", letters(index), shortened(name)),
            None => format!("column {}", shortened(name)),
        };
        Column { name: name.to_owned(), label, target: self.target(name) }
    }

    pub fn target(&self, name: &str) -> Target {
        let is_not_mapped = |field: &String| self.options.iter().all(|(_, mapped)| mapped != field);
        match self.options.iter().find(|(column, _)| is_same_name(column, name)) {
            Some((_, field)) if field == NO_FIELD => Target::LeftOut,
            Some((_, field)) => Target::Field(field.clone()),
            None => field_named(self.kind, name)
                .filter(is_not_mapped)
                .map_or(Target::Unknown, Target::Field),
        }
    }
}

/// Whatever the letter case, the spacing, the punctuation and the way that accents are encoded. A
/// name of signs alone, such as `#`, must be written exactly.
pub fn is_same_name(a: &str, b: &str) -> bool {
    fn letters(name: &str) -> impl Iterator<Item = char> {
        name.nfc().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase)
    }
    letters(a).eq(letters(b)) && (a.trim() == b.trim() || letters(a).next().is_some())
}

fn field_named(kind: &Kind, name: &str) -> Option<String> {
    let member = kind.keyed.iter().find_map(|object| {
        let (start, rest) = name.trim().split_at_checked(object.len())?;
        let key = rest.strip_prefix(['.', '_', ' ', ':'])?.trim();
        (start.eq_ignore_ascii_case(object) && !key.is_empty()).then(|| format!("{object}.{key}"))
    });
    let mut names =
        kind.fields.iter().map(|field| (*field, *field)).chain(kind.aliases.iter().copied());
    member
        .or_else(|| names.find(|(known, _)| is_same_name(known, name)).map(|(_, it)| it.to_owned()))
}

/// The command line is parsed before the kind is known. The API refuses a field of another kind.
fn known_field(name: &str) -> Result<String, String> {
    KINDS.iter().find_map(|kind| field_named(kind, name)).ok_or_else(|| {
        let list = |kind: &&Kind| {
            let members = kind.keyed.iter().map(|object| format!(", {object}.KEY"));
            kind.fields.join(", ") + &members.collect::<String>()
        };
        format!("the fields are {}", KINDS.iter().map(list).collect::<Vec<_>>().join("; or "))
    })
}

/// Parses `COLUMN=FIELD`.
pub fn mapped_column(text: &str) -> Result<Pair, String> {
    let (column, field) = text.rsplit_once('=').ok_or("must be COLUMN=FIELD")?;
    let field = if field == NO_FIELD { field.to_owned() } else { known_field(field)? };
    Ok((column.to_owned(), field))
}

/// Parses `FIELD=VALUE`.
pub fn default_value(text: &str) -> Result<Pair, String> {
    let (field, value) = pair(text).map_err(|_| "must be FIELD=VALUE")?;
    match known_field(&field)? {
        field if field == "provider_id" => Err("each row needs its own provider_id".to_owned()),
        field => Ok((field, value)),
    }
}

/// One `--map-value` option.
#[derive(Clone)]
pub struct MappedValue {
    pub field: String,
    pub from: String,
    pub to: String,
}

impl MappedValue {
    /// Parses `FIELD:FROM=TO`.
    pub fn parse(text: &str) -> Result<Self, String> {
        let parts =
            || text.rsplit_once('=').and_then(|(rest, to)| Some((rest.split_once(':')?, to)));
        let ((field, from), to) = parts().ok_or("must be FIELD:FROM=TO")?;
        if from.trim().is_empty() {
            return Err("FROM must not be empty; --default gives a value to empty cells".to_owned());
        }
        Ok(Self { field: known_field(field)?, from: from.trim().to_owned(), to: to.to_owned() })
    }

    /// Whatever the letter case and the way that accents are encoded.
    pub fn fits(&self, value: &str) -> bool {
        self.from.nfc().flat_map(char::to_lowercase).eq(value.nfc().flat_map(char::to_lowercase))
    }
}

/// A spreadsheet's name for a column: A to Z, then AA.
pub fn letters(index: usize) -> String {
    let before = if index < 26 { String::new() } else { letters(index / 26 - 1) };
    format!("{before}{}", char::from(b'A' + (index % 26) as u8))
}

fn shortened(text: &str) -> String {
    let start = clip(text, MAX_QUOTED_CHARS);
    format!("{}{}", Escaped(start), if start.len() < text.len() { "…" } else { "" })
}

/// The file's own text, for a message.
pub fn quoted(text: &str) -> String {
    format!("\"{}\"", shortened(text))
}
