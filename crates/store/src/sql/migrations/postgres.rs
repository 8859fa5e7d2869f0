//! Checking and migrating a Postgres database.
//!
//! sqlx's migrator is not used here: its lock outlasts a transaction, so a pooler can lose it, and
//! it needs the right to create tables even when there is nothing to do. Its history table is kept.

use std::sync::LazyLock;
use std::time::Duration;

use sqlx::migrate::{Migrate, MigrateError, Migration, Migrator};
use sqlx::{PgConnection, query, query_as, query_scalar, raw_sql};
use subgate_domain::Warning;
use tokio::time::{Instant, timeout};

use super::{Applied, HISTORY, Inspection, Mode, Plan, READ_HISTORY, migrator, tables};
use crate::sql::connection::CONNECT_TIMEOUT;
use crate::sql::postgres::{BEGIN_READ, Server, Session};
use crate::{Result, StoreError, Unusable};

static MIGRATIONS: LazyLock<Migrator> =
    LazyLock::new(|| migrator(include!(concat!(env!("OUT_DIR"), "/postgres.rs"))));

/// Long, because it may wait for another process's migration. It only ends the wait on a dead
/// connection.
const MIGRATION_TIMEOUT: Duration = Duration::from_mins(10);
const CHECK_TIMEOUT: Duration = Duration::from_secs(30);

/// A migration may be slow, and may read whole tables.
const SETTINGS: &str = "SET LOCAL statement_timeout = '10min'; \
    SET LOCAL idle_in_transaction_session_timeout = '30s'; SET LOCAL client_min_messages = warning; \
    SET LOCAL enable_seqscan = on; SET LOCAL enable_hashjoin = on; SET LOCAL enable_mergejoin = on; \
    SET LOCAL subgate.format = 1";
/// The first key spells "subg". Locks with two keys never conflict with locks with one.
const TRY_LOCK: &str = "SELECT pg_try_advisory_xact_lock(1937072743, 1)";
const LOCK: &str = "SELECT pg_advisory_xact_lock(1937072743, 1)";
/// Without the writers' lock, a migration of two tables could deadlock with a writer.
const LOCK_OUT_WRITERS: &str = "SELECT pg_advisory_xact_lock('events'::regclass::oid::bigint)";

/// The schemas that hold subgate's tables, and whether each is on the search path, in its order.
const INSTALLATIONS: &str = "
    SELECT nspname::text, nspname = ANY(current_schemas(false)) FROM pg_namespace schema
    WHERE (SELECT count(*) FROM pg_class WHERE relnamespace = schema.oid
           AND relname IN ('_sqlx_migrations', 'pruning', 'outlets')) = 3
    ORDER BY array_position(current_schemas(false), nspname), nspname";
const RELATIONS: &str = "
    SELECT relname::text, pg_table_is_visible(class.oid), pg_has_role(relowner, 'USAGE'),
        ARRAY(SELECT needed FROM unnest(ARRAY['SELECT', 'INSERT', 'UPDATE', 'DELETE']) needed
              WHERE NOT has_table_privilege(class.oid, needed))
    FROM pg_class class JOIN pg_namespace schema ON schema.oid = relnamespace
    WHERE nspname = $1 AND relname = ANY($2)";

struct Relation {
    name: String,
    /// No relation of the same name comes before it on the search path.
    is_visible: bool,
    is_owned: bool,
    missing_rights: Vec<String>,
}

pub(super) async fn prepare(server: &Server, mode: Mode) -> Result<Inspection> {
    let mut session = timeout(CONNECT_TIMEOUT, Session::open(server, true)).await??;
    let limit = if mode == Mode::Check { CHECK_TIMEOUT } else { MIGRATION_TIMEOUT };
    timeout(limit, async move {
        let inspection = migrate(&mut session, mode).await;
        // After an error, closing rolls back.
        let closed = session.close().await;
        inspection.and_then(|inspection| Ok(closed.map(|()| inspection)?))
    })
    .await?
}

async fn migrate(connection: &mut PgConnection, mode: Mode) -> Result<Inspection> {
    begin(connection).await?;
    let installations: Vec<(String, bool)> =
        query_as(INSTALLATIONS).fetch_all(&mut *connection).await?;
    // Tables that exist are used where they are, even if new ones would go elsewhere.
    let schema = match installations.first() {
        Some((schema, true)) => schema.clone(),
        _ => query_scalar::<_, Option<String>>("SELECT current_schema()::text")
            .fetch_one(&mut *connection)
            .await?
            .ok_or(Unusable::NoSchema)?,
    };
    let relations = relations(connection, &schema).await?;
    let find = |table: &str| relations.iter().find(|relation| relation.name == table);
    // New tables go beside the old ones.
    let narrow_path = query("SELECT set_config('search_path', quote_ident($1), true)");
    narrow_path.bind(&schema).execute(&mut *connection).await?;
    let history: Vec<Applied> = match find(HISTORY) {
        Some(_) => query_as(READ_HISTORY).fetch_all(&mut *connection).await?,
        None => Vec::new(),
    };
    let plan = Plan::new(&MIGRATIONS, &history)?;
    plan.check_names(|table| find(table).is_some())?;

    let mut warnings = Vec::from_iter(check_encoding(connection, &plan, mode).await?);
    if let Some((other, _)) = installations.first().filter(|_| plan.is_first()) {
        warnings.push(format!(
            "leads to new, empty tables in the schema {schema}, though the schema {other} has \
             subgate's tables; to use those, put it on the role's search_path and grant USAGE on it"
        ));
    }
    let ours: Vec<_> = tables(&plan.applied).filter_map(find).collect();
    ours.iter().try_for_each(|relation| relation.check_use())?;
    if !plan.pending.is_empty() {
        check_right_to_migrate(connection, schema, &ours).await?;
    }
    if plan.runs_in(mode) {
        apply(connection, &plan).await?;
    }
    raw_sql(if mode == Mode::Migrate { "COMMIT" } else { "ROLLBACK" }).execute(connection).await?;
    let warnings = warnings.iter().map(|message| Warning::new("database.url", message)).collect();
    Ok(Inspection { pending_migrations: plan.pending.len(), warnings })
}

async fn begin(connection: &mut PgConnection) -> Result<()> {
    raw_sql(BEGIN_READ).execute(&mut *connection).await?;
    raw_sql(SETTINGS).execute(&mut *connection).await?;
    let is_read_only = query_scalar("SELECT current_setting('transaction_read_only')::bool");
    if is_read_only.fetch_one(&mut *connection).await? {
        return Err(StoreError::read_only());
    }
    if !query_scalar::<_, bool>(TRY_LOCK).fetch_one(&mut *connection).await? {
        tracing::info!("waiting for another process that is checking or migrating the database");
        raw_sql(LOCK).execute(connection).await?;
    }
    Ok(())
}

/// Those in `schema` that have the name of one of our tables.
async fn relations(connection: &mut PgConnection, schema: &str) -> Result<Vec<Relation>> {
    let all: Vec<_> = MIGRATIONS.iter().collect();
    let names: Vec<_> = tables(&all).chain([HISTORY]).collect();
    let rows = query_as(RELATIONS).bind(schema).bind(names).fetch_all(connection).await?;
    let relation = |(name, is_visible, is_owned, missing_rights)| Relation {
        name,
        is_visible,
        is_owned,
        missing_rights,
    };
    Ok(rows.into_iter().map(relation).collect())
}

impl Relation {
    fn check_use(&self) -> Result<()> {
        let table = self.name.clone();
        if !self.is_visible {
            Err(Unusable::HiddenTable(table).into())
        } else if !self.missing_rights.is_empty() {
            Err(Unusable::MissingRights { table, rights: self.missing_rights.join(", ") }.into())
        } else {
            Ok(())
        }
    }
}

/// A database that is already in use still starts, with a warning.
async fn check_encoding(
    connection: &mut PgConnection,
    plan: &Plan,
    mode: Mode,
) -> Result<Option<String>> {
    let encoding: String =
        query_scalar("SELECT current_setting('server_encoding')").fetch_one(connection).await?;
    // SQL_ASCII stores whatever bytes it is given.
    if matches!(encoding.as_str(), "UTF8" | "SQL_ASCII") {
        return Ok(None);
    }
    let refusal = Unusable::Encoding(encoding);
    match mode == Mode::Check || plan.is_first() {
        true => Err(refusal.into()),
        false => Ok(Some(format!("names a database that must be replaced: {refusal}"))),
    }
}

async fn check_right_to_migrate(
    connection: &mut PgConnection,
    schema: String,
    ours: &[&Relation],
) -> Result<()> {
    let may_create = query_scalar::<_, bool>("SELECT has_schema_privilege($1, 'CREATE')");
    if !ours.iter().all(|relation| relation.is_owned) {
        Err(Unusable::NotOwner.into())
    } else if !may_create.bind(&schema).fetch_one(connection).await? {
        Err(Unusable::MayNotCreate(schema).into())
    } else {
        Ok(())
    }
}

async fn apply(connection: &mut PgConnection, plan: &Plan) -> Result<()> {
    if plan.is_first() {
        connection.ensure_migrations_table(HISTORY).await?;
    } else {
        raw_sql(LOCK_OUT_WRITERS).execute(&mut *connection).await?;
    }
    for Migration { version, description, sql, checksum, .. } in plan.pending.iter().copied() {
        let started = Instant::now();
        let applied = raw_sql(sql.clone()).execute(&mut *connection).await;
        applied.map_err(|error| MigrateError::ExecuteMigration(error, *version))?;
        let record = query(
            "INSERT INTO _sqlx_migrations (version, description, success, checksum, execution_time)
             VALUES ($1, $2, TRUE, $3, $4)",
        );
        let nanoseconds = i64::try_from(started.elapsed().as_nanos()).unwrap_or(i64::MAX);
        let record = record.bind(version).bind(&**description).bind(&**checksum).bind(nanoseconds);
        record.execute(&mut *connection).await?;
    }
    Ok(())
}
