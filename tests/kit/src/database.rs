//! A database of the test's own, seen from outside the gateway.

use std::path::Path;

use sqlx::{AssertSqlSafe, Connection, PgConnection, SqliteConnection};
use url::Url;

#[derive(Debug, Clone)]
pub struct Database {
    pub url: String,
    /// The Postgres server and our database's name on it.
    home: Option<(String, String)>,
}

impl Database {
    pub fn sqlite(file: &Path) -> Self {
        Self { url: format!("sqlite://{}", file.display()), home: None }
    }

    pub async fn create_postgres(server_url: &str, name: &str) -> Self {
        on_postgres(server_url, format!("CREATE DATABASE {name}")).await.unwrap();
        let mut url: Url = server_url.parse().unwrap();
        url.set_path(name);
        Self { url: url.into(), home: Some((server_url.to_owned(), name.to_owned())) }
    }

    /// The same database by way of another server, such as a pooler or a standby.
    pub fn at(&self, server_url: &str) -> Self {
        let (_, name) = self.home.clone().expect("it is not on Postgres");
        let mut url: Url = server_url.parse().unwrap();
        url.set_path(&name);
        Self { url: url.into(), home: Some((server_url.to_owned(), name)) }
    }

    pub async fn execute(&self, sql: &str) {
        if self.home.is_some() {
            return on_postgres(&self.url, sql.to_owned()).await.unwrap();
        }
        let mut connection = SqliteConnection::connect(&self.url).await.unwrap();
        sqlx::raw_sql(AssertSqlSafe(sql)).execute(&mut connection).await.unwrap();
    }

    /// The first column of each row, which must be text.
    pub async fn texts(&self, sql: &str) -> Vec<String> {
        let sql = AssertSqlSafe(sql);
        if self.home.is_some() {
            let mut connection = PgConnection::connect(&self.url).await.unwrap();
            return sqlx::query_scalar(sql).fetch_all(&mut connection).await.unwrap();
        }
        let mut connection = SqliteConnection::connect(&self.url).await.unwrap();
        sqlx::query_scalar(sql).fetch_all(&mut connection).await.unwrap()
    }

    /// Until the result is dropped, `table` can be read and not written.
    pub async fn lock(&self, table: &str) -> Box<dyn Send> {
        if self.home.is_some() {
            let mut connection = PgConnection::connect(&self.url).await.unwrap();
            let lock = AssertSqlSafe(format!("BEGIN; LOCK TABLE {table} IN EXCLUSIVE MODE"));
            sqlx::raw_sql(lock).execute(&mut connection).await.unwrap();
            return Box::new(connection);
        }
        let mut connection = SqliteConnection::connect(&self.url).await.unwrap();
        sqlx::raw_sql("BEGIN IMMEDIATE").execute(&mut connection).await.unwrap();
        Box::new(connection)
    }

    /// Every `table.column` in which some row has `text`, as text or as bytes.
    pub async fn columns_holding(&self, text: &str) -> Vec<String> {
        let text = text.replace('\'', "''");
        let each_column = if self.home.is_some() { POSTGRES_SEARCHES } else { SQLITE_SEARCHES };
        let searches = self.texts(each_column).await;
        assert!(!searches.is_empty(), "the database has no tables");
        self.texts(&searches.join(" UNION ").replace("NEEDLE", &format!("'{text}'"))).await
    }

    pub(crate) async fn remove(&self) {
        if let Some((server_url, name)) = &self.home {
            let _ = on_postgres(server_url, format!("DROP DATABASE {name} WITH (FORCE)")).await;
        }
    }
}

const POSTGRES_SEARCHES: &str = "
    SELECT format('SELECT %L::text FROM %I WHERE strpos(%s, NEEDLE) > 0',
        table_name || '.' || column_name, table_name,
        format(CASE data_type WHEN 'bytea' THEN 'encode(%I, ''escape'')' ELSE '%I::text' END,
            column_name))
    FROM information_schema.columns WHERE table_schema = 'public'";

const SQLITE_SEARCHES: &str = r#"
    SELECT format('SELECT %Q FROM "%w" WHERE instr(CAST("%w" AS BLOB), CAST(NEEDLE AS BLOB))',
        t.name || '.' || c.name, t.name, c.name)
    FROM sqlite_schema t, pragma_table_info(t.name) c WHERE t.type = 'table'"#;

async fn on_postgres(url: &str, sql: String) -> sqlx::Result<()> {
    let mut connection = PgConnection::connect(url).await?;
    sqlx::raw_sql(AssertSqlSafe(sql)).execute(&mut connection).await?;
    connection.close().await
}
