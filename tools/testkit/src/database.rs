use std::{env, fs};

use sqlx::{AssertSqlSafe, Connection, PgConnection, SqliteConnection};
use tempfile::TempDir;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Engine {
    Sqlite,
    Postgres,
}

/// An empty database, and a back door into it.
pub struct Database {
    pub url: String,
    pub folder: TempDir,
    engine: Engine,
}

macro_rules! with_connection {
    ($database:expr, $connection:ident, $body:expr) => {
        match $database.engine {
            Engine::Sqlite => {
                let $connection = &mut SqliteConnection::connect(&$database.url).await.unwrap();
                $body
            }
            Engine::Postgres => {
                let $connection = &mut PgConnection::connect(&$database.url).await.unwrap();
                $body
            }
        }
    };
}

impl Database {
    pub async fn new(engine: Engine) -> Self {
        let folder = TempDir::new().unwrap();
        let url = match engine {
            Engine::Sqlite => format!("sqlite:{}/portal.db", folder.path().display()),
            Engine::Postgres => {
                let server = env::var("TEST_POSTGRES_URL")
                    .expect("PostgreSQL is needed: run `scripts/with-postgres cargo test`");
                let name = format!("test_{}", fastrand::u64(..));
                let mut admin = PgConnection::connect(&format!("{server}/postgres"))
                    .await
                    .unwrap();
                let create = AssertSqlSafe(format!("CREATE DATABASE {name}"));
                sqlx::raw_sql(create).execute(&mut admin).await.unwrap();
                format!("{server}/{name}")
            }
        };
        Self {
            url,
            folder,
            engine,
        }
    }

    pub async fn execute(&self, sql: &str) {
        let sql = AssertSqlSafe(sql);
        with_connection!(
            self,
            it,
            sqlx::raw_sql(sql)
                .execute(it)
                .await
                .unwrap()
                .rows_affected()
        );
    }

    /// Counts the rows of `table`, which may be followed by a condition.
    pub async fn count(&self, table: &str) -> i64 {
        let sql = AssertSqlSafe(format!("SELECT COUNT(*) FROM {table}"));
        with_connection!(
            self,
            it,
            sqlx::query_scalar(sql).fetch_one(it).await.unwrap()
        )
    }

    pub async fn bytes(&self) -> i64 {
        let sql = match self.engine {
            Engine::Sqlite => {
                "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
            }
            Engine::Postgres => "SELECT pg_database_size(current_database())",
        };
        with_connection!(
            self,
            it,
            sqlx::query_scalar(sql).fetch_one(it).await.unwrap()
        )
    }

    /// Keeps writers out, and on PostgreSQL readers too, until the result is dropped.
    pub async fn lock(&self) -> Box<dyn Send> {
        let sql = match self.engine {
            Engine::Sqlite => "BEGIN IMMEDIATE",
            Engine::Postgres => "BEGIN; LOCK TABLE sign_ins",
        };
        self.hold(sql).await
    }

    /// Runs `sql` on a connection that stays open until the result is dropped.
    pub async fn hold(&self, sql: &'static str) -> Box<dyn Send> {
        match self.engine {
            Engine::Sqlite => {
                let mut connection = SqliteConnection::connect(&self.url).await.unwrap();
                sqlx::raw_sql(sql).execute(&mut connection).await.unwrap();
                Box::new(connection)
            }
            Engine::Postgres => {
                let mut connection = PgConnection::connect(&self.url).await.unwrap();
                sqlx::raw_sql(sql).execute(&mut connection).await.unwrap();
                Box::new(connection)
            }
        }
    }

    /// Makes every query of the sign-ins fail, or work again.
    pub async fn set_down(&self, is_down: bool) {
        let (from, to) = if is_down {
            ("sign_ins", "away")
        } else {
            ("away", "sign_ins")
        };
        self.execute(&format!("ALTER TABLE {from} RENAME TO {to}"))
            .await;
    }

    /// What a thief would get, as text.
    pub async fn stolen_copy(&self) -> String {
        let bytes = match self.engine {
            Engine::Sqlite => {
                // Another process must read them: closing a file drops our own SQLite locks on it.
                let files = fs::read_dir(self.folder.path())
                    .unwrap()
                    .map(|it| it.unwrap().path());
                std::process::Command::new("cat")
                    .args(files)
                    .output()
                    .unwrap()
                    .stdout
            }
            Engine::Postgres => {
                let sql = "SELECT convert_to(it::text, 'UTF8') || sealed || COALESCE(app_data, '')
                           FROM sign_ins it
                           UNION ALL SELECT convert_to(it::text, 'UTF8') FROM spent_states it";
                let mut connection = PgConnection::connect(&self.url).await.unwrap();
                let rows = sqlx::query_scalar::<_, Vec<u8>>(sql)
                    .fetch_all(&mut connection)
                    .await;
                rows.unwrap().concat()
            }
        };
        String::from_utf8_lossy(&bytes).into_owned()
    }
}
