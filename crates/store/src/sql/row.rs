//! Reading a row of either database, column by column.

use std::str::FromStr;

use jiff::Timestamp;
use serde::de::DeserializeOwned;
use sqlx::postgres::PgRow;
use sqlx::sqlite::SqliteRow;
use sqlx::{Decode, Postgres, Row as _, Sqlite, Type};

use crate::{Result, StoreError};

/// Each method takes the next column.
pub(crate) struct Row {
    columns: Columns,
    next: usize,
}

enum Columns {
    Sqlite(SqliteRow),
    Postgres(PgRow),
}

impl From<SqliteRow> for Row {
    fn from(row: SqliteRow) -> Self {
        Self { columns: Columns::Sqlite(row), next: 0 }
    }
}

impl From<PgRow> for Row {
    fn from(row: PgRow) -> Self {
        Self { columns: Columns::Postgres(row), next: 0 }
    }
}

impl Row {
    pub fn get<'r, T>(&'r mut self) -> Result<T>
    where
        T: Decode<'r, Sqlite> + Type<Sqlite> + Decode<'r, Postgres> + Type<Postgres>,
    {
        self.next += 1;
        Ok(match &self.columns {
            Columns::Sqlite(row) => row.try_get(self.next - 1)?,
            Columns::Postgres(row) => row.try_get(self.next - 1)?,
        })
    }

    pub fn number<T: TryFrom<i64>>(&mut self) -> Result<T> {
        self.get::<i64>()?.try_into().map_err(|_| StoreError::corrupt::<T>())
    }

    pub fn parsed<T: FromStr>(&mut self) -> Result<T> {
        self.parsed_or_null()?.ok_or_else(StoreError::corrupt::<T>)
    }

    pub fn parsed_or_null<T: FromStr>(&mut self) -> Result<Option<T>> {
        self.get::<Option<&str>>()?
            .map(str::parse)
            .transpose()
            .map_err(|_| StoreError::corrupt::<T>())
    }

    pub fn time(&mut self) -> Result<Timestamp> {
        self.time_or_null()?.ok_or_else(StoreError::corrupt::<Timestamp>)
    }

    pub fn time_or_null(&mut self) -> Result<Option<Timestamp>> {
        let time = self.get::<Option<i64>>()?.map(Timestamp::from_millisecond);
        time.transpose().map_err(|_| StoreError::corrupt::<Timestamp>())
    }

    pub fn json<T: DeserializeOwned>(&mut self) -> Result<T> {
        serde_json::from_str(self.get()?).map_err(|_| StoreError::corrupt::<T>())
    }
}
