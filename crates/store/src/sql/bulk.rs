//! Statements that change any number of rows at once. Their first column is never NULL.

use super::Value;

#[derive(Debug)]
pub(crate) struct Insert<const COLUMNS: usize> {
    pub table: &'static str,
    pub columns: [&'static str; COLUMNS],
    /// What follows `ON CONFLICT`, or nothing. No two rows of one insert may share their key.
    pub on_conflict: &'static str,
}

#[derive(Debug)]
pub(crate) struct Update<const COLUMNS: usize> {
    pub table: &'static str,
    /// The columns of `given`, the table that holds the statement's rows.
    pub columns: [&'static str; COLUMNS],
    pub set: &'static str,
    /// Joins `given` to the table. No two given rows may match one row.
    pub matching: &'static str,
}

/// Deletes the rows that equal a given row in all of `columns`.
#[derive(Debug)]
pub(crate) struct Delete<const COLUMNS: usize> {
    pub table: &'static str,
    pub columns: [&'static str; COLUMNS],
}

/// A statement with its rows, which waits to be sent with the others of its transaction.
pub(crate) struct Rows {
    pub(super) table: &'static str,
    pub(super) columns: &'static [&'static str],
    change: Change,
    /// Row after row.
    pub(super) values: Vec<Value>,
}

enum Change {
    Insert { on_conflict: &'static str },
    Update { set: &'static str, matching: &'static str },
    Delete,
}

impl<const N: usize> Insert<N> {
    pub fn rows(&'static self, rows: impl IntoIterator<Item = [Value; N]>) -> Rows {
        Rows::new(self.table, &self.columns, Change::Insert { on_conflict: self.on_conflict }, rows)
    }
}

impl<const N: usize> Update<N> {
    pub fn rows(&'static self, rows: impl IntoIterator<Item = [Value; N]>) -> Rows {
        let Self { table, columns, set, matching } = self;
        Rows::new(table, columns, Change::Update { set, matching }, rows)
    }
}

impl<const N: usize> Delete<N> {
    pub fn rows(&'static self, rows: impl IntoIterator<Item = [Value; N]>) -> Rows {
        Rows::new(self.table, &self.columns, Change::Delete, rows)
    }
}

impl Rows {
    fn new<const N: usize>(
        table: &'static str,
        columns: &'static [&'static str; N],
        change: Change,
        rows: impl IntoIterator<Item = [Value; N]>,
    ) -> Self {
        let values = rows.into_iter().collect::<Vec<_>>().into_flattened();
        Self { table, columns, change, values }
    }

    pub(super) fn count(&self) -> usize {
        self.values.len() / self.columns.len()
    }

    /// The statement's text. `modifier` follows its verb. The rows are selected as
    /// `column(position)` for each column, followed by `from`.
    pub(super) fn render(
        &self,
        modifier: &str,
        column: impl Fn(usize) -> String,
        from: &str,
    ) -> String {
        let (table, columns) = (self.table, self.columns.join(", "));
        let given = self.select(column, from);
        match self.change {
            Change::Insert { on_conflict } => {
                let clause = if on_conflict.is_empty() { "" } else { "ON CONFLICT" };
                format!("INSERT {modifier} INTO {table} ({columns}) {given} {clause} {on_conflict}")
            }
            Change::Update { set, matching } => {
                format!(
                    "UPDATE {modifier} {table} SET {set} FROM ({given}) AS given WHERE {matching}"
                )
            }
            Change::Delete => format!("DELETE FROM {table} WHERE ({columns}) IN ({given})"),
        }
    }

    /// As [`Self::render`]. A delete gets a join that can only look each given row up, whatever the
    /// table's statistics say.
    pub(super) fn render_for_postgres(&self, column: impl Fn(usize) -> String) -> String {
        let Change::Delete = self.change else { return self.render("", column, "") };
        let (table, given) = (self.table, self.select(column, ""));
        let equals = |name| format!("{table}.{name} BETWEEN given.{name} AND given.{name}");
        let matching: Vec<_> = self.columns.iter().map(equals).collect();
        format!("DELETE FROM {table} USING ({given}) AS given WHERE {}", matching.join(" AND "))
    }

    fn select(&self, column: impl Fn(usize) -> String, from: &str) -> String {
        let named = self.columns.iter().enumerate();
        let named: Vec<_> = named.map(|(at, name)| format!("{} AS {name}", column(at))).collect();
        format!("SELECT {} {from}", named.join(", "))
    }
}

/// The changes that wait in a transaction, as steps that run one after another.
///
/// Postgres gets each step as one statement, whose parts run in no set order and do not see each
/// other's rows. So a change to a table that the last step changes too starts a new step.
#[derive(Default)]
pub(super) struct Steps(pub Vec<Vec<Rows>>);

impl Steps {
    /// No two statements of `group` may change the same row.
    pub fn add(&mut self, group: impl IntoIterator<Item = Rows>) {
        let group: Vec<_> = group.into_iter().filter(|rows| rows.count() > 0).collect();
        let shares_a_table = |step: &[Rows]| {
            step.iter().any(|earlier| group.iter().any(|rows| rows.table == earlier.table))
        };
        match self.0.last_mut() {
            Some(last) if !shares_a_table(last) => last.extend(group),
            _ if group.is_empty() => {}
            _ => self.0.push(group),
        }
    }
}
