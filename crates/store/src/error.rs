//! What can go wrong, sorted by whether trying again can help.

use sqlx::migrate::MigrateError;

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("the database is unavailable: {}", cause(.0))]
    Unavailable(sqlx::Error),
    #[error("the database did not answer in time")]
    TimedOut,
    #[error("the database refused a value: {}", cause(.0))]
    Refused(sqlx::Error),
    /// Names only the type: the value may be a person's details.
    #[error("the database holds a value that is not a valid {0}")]
    Corrupt(&'static str),
    #[error("the database could not be migrated: {0}")]
    Migration(MigrateError),
}

impl StoreError {
    /// Whether the same work may succeed later. If not, the fault is in the work's own data.
    pub fn is_transient(&self) -> bool {
        matches!(self, Self::Unavailable(_) | Self::TimedOut)
    }

    /// As [`Self::is_transient`], except for what waiting does not mend: a wrong password, a
    /// database that does not exist, a missing privilege.
    pub fn heals_by_itself(&self) -> bool {
        const LASTING_CLASSES: [&str; 3] = ["28", "3D", "42"];
        let Self::Unavailable(sqlx::Error::Database(refusal)) = self else {
            return self.is_transient();
        };
        let code = refusal.code().unwrap_or_default();
        !LASTING_CLASSES.iter().any(|class| code.starts_with(class))
    }

    pub(crate) fn corrupt<T>() -> Self {
        Self::Corrupt(std::any::type_name::<T>())
    }
}

impl From<sqlx::Error> for StoreError {
    fn from(error: sqlx::Error) -> Self {
        if is_about_the_data(&error) { Self::Refused(error) } else { Self::Unavailable(error) }
    }
}

impl From<MigrateError> for StoreError {
    fn from(error: MigrateError) -> Self {
        match error {
            MigrateError::Execute(cause)
            | MigrateError::ExecuteMigration(cause @ sqlx::Error::Io(_), _) => cause.into(),
            _ => Self::Migration(error),
        }
    }
}

impl From<tokio::time::error::Elapsed> for StoreError {
    fn from(_: tokio::time::error::Elapsed) -> Self {
        Self::TimedOut
    }
}

/// The database's own words, without the line of its source code that sqlx adds.
fn cause(error: &sqlx::Error) -> String {
    error
        .as_database_error()
        .map_or_else(|| error.to_string(), |refusal| refusal.message().to_owned())
}

fn is_about_the_data(error: &sqlx::Error) -> bool {
    const SQLITE_TOO_BIG: u32 = 18;
    const SQLITE_MISMATCH: u32 = 20;
    /// Bad data, a broken constraint, a value too large, a trigger's exception.
    const POSTGRES_CLASSES: [&str; 4] = ["22", "23", "54", "P0"];

    let sqlx::Error::Database(error) = error else {
        return matches!(error, sqlx::Error::ColumnDecode { .. } | sqlx::Error::Encode(_));
    };
    let code = error.code().unwrap_or_default();
    if error.try_downcast_ref::<sqlx::sqlite::SqliteError>().is_some() {
        // The low byte of an extended code is its class. Broken constraints lie between these two.
        code.parse::<u32>()
            .is_ok_and(|code| (SQLITE_TOO_BIG..=SQLITE_MISMATCH).contains(&(code & 0xff)))
    } else {
        POSTGRES_CLASSES.iter().any(|class| code.starts_with(class))
    }
}
