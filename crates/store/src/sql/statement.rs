//! Statements in the SQL that both databases share.

use super::Value;

/// SQL with a `?` for each value. `IN ?` takes a list.
///
/// Its text can only be made of literals, so outside text cannot become SQL.
#[derive(Debug, Clone, Default)]
pub(crate) struct Sql {
    pub(crate) text: String,
    pub(super) values: Vec<Value>,
}

pub(crate) fn sql(text: &'static str) -> Sql {
    Sql::default().then(text)
}

impl Sql {
    pub fn then(mut self, text: &'static str) -> Self {
        self.text.push_str(text);
        self.text.push(' ');
        self
    }

    pub fn bind(mut self, value: impl Into<Value>) -> Self {
        self.values.push(value.into());
        self
    }

    /// Adds `AND condition`, if there is a value for it.
    pub fn and(self, condition: &'static str, value: Option<impl Into<Value>>) -> Self {
        match value {
            Some(value) => self.then("AND").then(condition).bind(value),
            None => self,
        }
    }

    /// `None` when there are no parts.
    pub fn union_all(parts: impl IntoIterator<Item = Self>) -> Option<Self> {
        parts.into_iter().reduce(|all, part| {
            let mut all = all.then("UNION ALL");
            all.text.push_str(&part.text);
            all.values.extend(part.values);
            all
        })
    }

    /// The text, with each `?` replaced by `mark(text so far, its number from 1, is it a list)`.
    pub(super) fn render(&self, mark: impl Fn(&mut String, usize, bool)) -> String {
        let mut pieces = self.text.split('?');
        let mut text = pieces.next().unwrap_or_default().to_owned();
        for ((number, value), piece) in (1..).zip(&self.values).zip(pieces) {
            mark(&mut text, number, matches!(value, Value::Texts(_) | Value::Integers(_)));
            text.push_str(piece);
        }
        text
    }
}

/// An insert of any number of rows.
#[derive(Debug)]
pub(crate) struct Insert<const COLUMNS: usize> {
    pub table: &'static str,
    /// The first is never NULL.
    pub columns: [&'static str; COLUMNS],
    /// What follows `ON CONFLICT`, or nothing. No two rows of one insert may share their key.
    pub on_conflict: &'static str,
}

/// An insert with its rows, waiting to go to the database with the others of its transaction.
pub(super) struct Rows {
    pub table: &'static str,
    pub columns: &'static [&'static str],
    on_conflict: &'static str,
    /// Row after row.
    pub values: Vec<Value>,
}

impl Rows {
    pub fn new<const N: usize>(
        insert: &'static Insert<N>,
        rows: impl IntoIterator<Item = [Value; N]>,
    ) -> Self {
        let Insert { table, columns, on_conflict } = insert;
        Self { table, columns, on_conflict, values: rows.into_iter().flatten().collect() }
    }

    pub fn count(&self) -> usize {
        self.values.len() / self.columns.len()
    }

    pub fn render(&self, verb: &str, source: &str) -> String {
        let Self { table, columns, on_conflict, .. } = self;
        let clause = if on_conflict.is_empty() { "" } else { "ON CONFLICT" };
        format!("{verb} INTO {table} ({}) {source} {clause} {on_conflict}", columns.join(", "))
    }
}
