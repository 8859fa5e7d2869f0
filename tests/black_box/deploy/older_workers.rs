//! A worker of an earlier release that is left running after an upgrade.

use sqlx::{AssertSqlSafe, Connection, PgConnection, SqliteConnection};
use subgate_testkit::sandbox::Provider::Monnet;
use subgate_testkit::{Deployment, Topology, run_on};

use crate::steps::Steps;

run_on!([sqlite, postgres]: an_older_worker_cannot_write_and_is_told_why);

/// Runs a statement as 0.1.0 and 0.2.0 do, and returns its error.
async fn refusal(url: &str, statement: &str) -> sqlx::Error {
    if url.starts_with("sqlite") {
        let mut connection = SqliteConnection::connect(url).await.unwrap();
        return sqlx::raw_sql(AssertSqlSafe(statement)).execute(&mut connection).await.unwrap_err();
    }
    let mut connection = PgConnection::connect(url).await.unwrap();
    let begin = "BEGIN; SELECT pg_advisory_xact_lock('events'::regclass::oid::bigint)";
    let script = AssertSqlSafe(format!("{begin}; {statement}"));
    sqlx::raw_sql(script).execute(&mut connection).await.unwrap_err()
}

async fn an_older_worker_cannot_write_and_is_told_why(topology: Topology) {
    let gateway = Deployment::start(topology).await;
    gateway.activated(Monnet).await;
    let save = "INSERT INTO subscriptions (id, account, status, body, workings)
        SELECT id, account, status, '{}', '{}' FROM subscriptions WHERE TRUE
        ON CONFLICT (id) DO UPDATE SET in_flight_account = NULL, body = excluded.body";
    let inserts = [
        ("payments", "id"),
        ("tallies", "hour"),
        ("actions", "subscription_id"),
        ("charging", "account"),
        ("tasks", "key"),
    ]
    .map(|(table, column)| format!("INSERT INTO {table} ({column}) SELECT {column} FROM {table}"));
    let others = [save, "UPDATE tasks SET lease = 1", "DELETE FROM tasks"];
    for statement in inserts.iter().map(String::as_str).chain(others) {
        let error = refusal(&gateway.database.url, statement).await;
        assert!(error.to_string().contains("this older worker may not write"), "{error}");
        // Older workers take these codes for an outage, so they keep their messages.
        let code = error.as_database_error().unwrap().code().unwrap();
        assert!(["1", "257", "55000"].contains(&&*code), "{statement}: {code}");
    }
}
