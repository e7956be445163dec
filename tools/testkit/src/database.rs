//! A database for one test, on either engine.

use std::{env, fs, process::Command};

use sqlx::{AssertSqlSafe, Connection, PgConnection, SqliteConnection};
use tempfile::TempDir;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Engine {
    Sqlite,
    Postgres,
}

/// An empty database. Its methods use connections of their own, so a test can inspect or disturb
/// the database while the code under test uses it.
pub struct Database {
    /// The URL to give to the code under test.
    pub url: String,
    /// A temporary folder. With SQLite, the database's files are in it.
    pub folder: TempDir,
    engine: Engine,
}

impl Database {
    /// Creates the database. PostgreSQL needs the server that `scripts/with-postgres` starts.
    pub async fn new(engine: Engine) -> Self {
        let folder = TempDir::new().unwrap();
        let url = match engine {
            Engine::Sqlite => format!("sqlite:{}/portal.db", folder.path().display()),
            Engine::Postgres => create_postgres_database().await,
        };
        Self {
            url,
            folder,
            engine,
        }
    }

    /// Runs one or more SQL statements.
    pub async fn execute(&self, sql: &str) {
        self.execute_and_stay_connected(sql).await;
    }

    /// Counts the rows of `table`, which may be followed by a `WHERE` clause.
    pub async fn count(&self, table: &str) -> i64 {
        self.query_number(&format!("SELECT COUNT(*) FROM {table}"))
            .await
    }

    /// Returns the size of the database.
    pub async fn bytes(&self) -> i64 {
        let sql = match self.engine {
            Engine::Sqlite => {
                "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
            }
            Engine::Postgres => "SELECT pg_database_size(current_database())",
        };
        self.query_number(sql).await
    }

    /// Blocks writers until the result is dropped. On PostgreSQL it blocks readers of sessions too.
    pub async fn lock(&self) -> Box<dyn Send> {
        let sql = match self.engine {
            Engine::Sqlite => "BEGIN IMMEDIATE",
            Engine::Postgres => "BEGIN; LOCK TABLE sign_ins",
        };
        self.hold(sql).await
    }

    /// Runs `sql`, and keeps its connection open until the result is dropped. A transaction that
    /// `sql` begins keeps its locks for that long.
    pub async fn hold(&self, sql: &'static str) -> Box<dyn Send> {
        self.execute_and_stay_connected(sql).await
    }

    /// Makes every query of the sessions fail, or work again, by renaming their table.
    pub async fn set_down(&self, is_down: bool) {
        let sql = if is_down {
            "ALTER TABLE sign_ins RENAME TO away"
        } else {
            "ALTER TABLE away RENAME TO sign_ins"
        };
        self.execute(sql).await;
    }

    /// Returns the stored data as text, as someone who stole the database would see it. A test
    /// searches it for tokens and names.
    pub async fn stolen_copy(&self) -> String {
        let bytes = match self.engine {
            Engine::Sqlite => self.read_sqlite_files(),
            Engine::Postgres => self.read_postgres_rows().await,
        };
        String::from_utf8_lossy(&bytes).into_owned()
    }

    /// Reads the files with `cat`. If this process opened and closed one of them, it would lose
    /// the POSIX locks that its SQLite connections have on that file.
    fn read_sqlite_files(&self) -> Vec<u8> {
        let entries = fs::read_dir(self.folder.path()).unwrap();
        let paths = entries.map(|entry| entry.unwrap().path());
        let output = Command::new("cat").args(paths).output().unwrap();
        output.stdout
    }

    /// Reads every row as text. That shows binary columns in hex, so their raw bytes are added.
    async fn read_postgres_rows(&self) -> Vec<u8> {
        let sql = "SELECT convert_to(sign_ins::text, 'UTF8') || sealed || COALESCE(app_data, '')
                   FROM sign_ins
                   UNION ALL
                   SELECT convert_to(spent_states::text, 'UTF8') FROM spent_states";
        let mut connection = self.connect_to_postgres().await;
        let rows: Vec<Vec<u8>> = sqlx::query_scalar(sql)
            .fetch_all(&mut connection)
            .await
            .unwrap();
        rows.concat()
    }

    /// Runs `sql` on a new connection, and returns that connection.
    async fn execute_and_stay_connected(&self, sql: &str) -> Box<dyn Send> {
        let statements = sqlx::raw_sql(AssertSqlSafe(sql));
        match self.engine {
            Engine::Sqlite => {
                let mut connection = self.connect_to_sqlite().await;
                statements.execute(&mut connection).await.unwrap();
                Box::new(connection)
            }
            Engine::Postgres => {
                let mut connection = self.connect_to_postgres().await;
                statements.execute(&mut connection).await.unwrap();
                Box::new(connection)
            }
        }
    }

    async fn query_number(&self, sql: &str) -> i64 {
        let sql = AssertSqlSafe(sql);
        let number = match self.engine {
            Engine::Sqlite => {
                let mut connection = self.connect_to_sqlite().await;
                sqlx::query_scalar(sql).fetch_one(&mut connection).await
            }
            Engine::Postgres => {
                let mut connection = self.connect_to_postgres().await;
                sqlx::query_scalar(sql).fetch_one(&mut connection).await
            }
        };
        number.unwrap()
    }

    async fn connect_to_sqlite(&self) -> SqliteConnection {
        SqliteConnection::connect(&self.url).await.unwrap()
    }

    async fn connect_to_postgres(&self) -> PgConnection {
        PgConnection::connect(&self.url).await.unwrap()
    }
}

/// Creates a database with a random name on the tests' shared server, and returns its URL.
async fn create_postgres_database() -> String {
    let server_url = env::var("TEST_POSTGRES_URL")
        .expect("PostgreSQL is needed: run `scripts/with-postgres cargo test`");
    let mut connection = PgConnection::connect(&format!("{server_url}/postgres"))
        .await
        .unwrap();

    let name = format!("test_{}", fastrand::u64(..));
    let sql = AssertSqlSafe(format!("CREATE DATABASE {name}"));
    sqlx::raw_sql(sql).execute(&mut connection).await.unwrap();

    format!("{server_url}/{name}")
}
