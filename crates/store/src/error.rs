//! The store's errors, grouped by whether a retry can help.

use sqlx::migrate::MigrateError;

use crate::Unusable;

/// An error of the store. [`Self::is_transient`] says whether a retry can help.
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
    /// The write was asked for on condition of another revision.
    #[error("the subscription has changed, and its revision is now {0}; read it again")]
    OtherRevision(u32),
    #[error("the database could not be migrated: {0}")]
    Migration(MigrateError),
    #[error(transparent)]
    Unusable(#[from] Unusable),
}

/// A cause of [`StoreError::Unavailable`], since a failover or a promotion ends it.
#[derive(Debug, thiserror::Error)]
#[error("it is a standby, or is set to be read-only")]
struct ReadOnly;

impl StoreError {
    /// Whether the same work may succeed later. If not, the fault is in the work's own data.
    pub fn is_transient(&self) -> bool {
        matches!(self, Self::Unavailable(_) | Self::TimedOut)
    }

    /// As [`Self::is_transient`], but false for what needs a person: a wrong password, a database
    /// that does not exist, a missing privilege.
    pub fn heals_by_itself(&self) -> bool {
        const LASTING_CLASSES: [&str; 3] = ["28", "3D", "42"];
        /// PgBouncer gives all of its errors one code.
        const LASTING_AT_A_POOLER: [&str; 4] = [
            "authentication failed",
            "no such database",
            "statement pooling mode",
            "unsupported startup parameter",
        ];
        let Self::Unavailable(sqlx::Error::Database(refusal)) = self else {
            return self.is_transient();
        };
        let code = refusal.code().unwrap_or_default();
        !LASTING_CLASSES.iter().any(|class| code.starts_with(class))
            && !LASTING_AT_A_POOLER.iter().any(|words| refusal.message().contains(words))
    }

    /// Whether the server answers, but takes no writes.
    pub fn is_read_only(&self) -> bool {
        matches!(self, Self::Unavailable(sqlx::Error::Configuration(cause)) if cause.is::<ReadOnly>())
    }

    pub(crate) fn read_only() -> Self {
        Self::Unavailable(sqlx::Error::Configuration(Box::new(ReadOnly)))
    }

    pub(crate) fn corrupt<T>() -> Self {
        Self::Corrupt(std::any::type_name::<T>())
    }
}

/// Each operation of a failed transaction gets a clone. sqlx's errors cannot be cloned, so a clone
/// has only their message.
impl Clone for StoreError {
    fn clone(&self) -> Self {
        let message = |error| sqlx::Error::InvalidArgument(cause(error));
        match self {
            Self::Unavailable(error) => Self::Unavailable(message(error)),
            Self::TimedOut => Self::TimedOut,
            Self::Refused(error) => Self::Refused(message(error)),
            Self::Corrupt(name) => Self::Corrupt(name),
            other => Self::Refused(sqlx::Error::InvalidArgument(other.to_string())),
        }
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
            MigrateError::Execute(cause) => cause.into(),
            MigrateError::ExecuteMigration(cause, _) if is_an_interruption(&cause) => cause.into(),
            _ => Self::Migration(error),
        }
    }
}

impl From<tokio::time::error::Elapsed> for StoreError {
    fn from(_: tokio::time::error::Elapsed) -> Self {
        Self::TimedOut
    }
}

/// The database's message, without the source line number that sqlx adds.
fn cause(error: &sqlx::Error) -> String {
    match error {
        sqlx::Error::Database(refusal) => refusal.message().to_owned(),
        sqlx::Error::Configuration(cause) => cause.to_string(),
        _ => error.to_string(),
    }
}

fn is_an_interruption(error: &sqlx::Error) -> bool {
    /// A lost connection, a deadlock, a server that is shutting down.
    const POSTGRES_CODES: [&str; 3] = ["08", "40P01", "57P"];
    let code = error.as_database_error().and_then(|refusal| refusal.code()).unwrap_or_default();
    matches!(error, sqlx::Error::Io(_))
        || POSTGRES_CODES.iter().any(|start| code.starts_with(start))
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
