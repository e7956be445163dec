use futures_util::{FutureExt, future::join_all};
use testkit::{Database, Engine, on_both_databases};

use super::*;
use crate::store::connection::{Connection, Param::Number};

on_both_databases!(
    a_job_that_fails_leaves_nothing_and_spoils_no_other,
    a_full_queue_refuses_a_job_and_loses_none,
);

/// Returns a database with the table `numbers`, which takes no negative number, and its writer.
async fn start(engine: Engine) -> (Database, Writer) {
    let database = Database::new(engine).await;
    let location = Location::parse(&database.url.as_str().into()).unwrap();
    if let Location::Sqlite(path) = &location {
        std::fs::write(path, "").unwrap();
        let mut connection = Connection::open(&location).await.unwrap();
        let switched = connection.execute("PRAGMA journal_mode = WAL").await;
        switched.unwrap();
    }
    let create = "CREATE TABLE numbers (n BIGINT CHECK (n >= 0))";
    database.execute(create).await;
    (database, Writer::start(&Arc::new(location)))
}

fn insert(number: i64) -> Statement {
    let sql = "INSERT INTO numbers VALUES ($1) RETURNING n";
    Statement::new(sql, [Number(number)])
}

#[tokio::test]
async fn jobs_that_wait_together_share_a_commit() {
    let (database, writer) = start(Engine::Sqlite).await;

    join_all((0..200).map(|number| writer.write([insert(number)]))).await;

    // Every commit adds at least one page of 4 KiB to the log.
    let log = database.folder.path().join("portal.db-wal");
    let pages = log.metadata().unwrap().len() / 4096;
    assert_eq!(database.count("numbers").await, 200);
    assert!((1..20).contains(&pages), "{pages} pages");
}

async fn a_job_that_fails_leaves_nothing_and_spoils_no_other(engine: Engine) {
    let (database, writer) = start(engine).await;
    let mut random = fastrand::Rng::with_seed(135);

    for _ in 0..20 {
        let count = random.usize(1..60);
        let numbers: Vec<i64> = (0..count).map(|_| random.i64(-3..20)).collect();
        let jobs = numbers
            .iter()
            .map(|n| writer.write([insert(0), insert(*n)]));
        let results = join_all(jobs).await;

        let expected = numbers.iter().map(|n| match n {
            0.. => Ok(vec![*n]),
            _ => Err(Error::StoreUnavailable),
        });
        assert_eq!(results, Vec::from_iter(expected));
        let successes = results.iter().flatten().count() as i64;
        assert_eq!(database.count("numbers").await, 2 * successes);
        database.execute("DELETE FROM numbers").await;
    }
}

async fn a_full_queue_refuses_a_job_and_loses_none(engine: Engine) {
    let (database, writer) = start(engine).await;
    let others = vec![writer.unfinished.token(); QUEUE_CAPACITY - 1];
    let block_writers = match engine {
        Engine::Sqlite => "BEGIN IMMEDIATE",
        Engine::Postgres => "BEGIN; LOCK TABLE numbers",
    };
    let lock = database.hold(block_writers).await;

    let last = writer.write_and_finish(vec![insert(1)], |_| {});
    assert_eq!(last.now_or_never(), None);
    let one_too_many = writer.write([insert(2)]).now_or_never();
    assert_eq!(one_too_many, Some(Err(Error::StoreUnavailable)));

    drop((lock, others));
    writer.close().await;
    assert_eq!(database.count("numbers WHERE n = 1").await, 1);
    assert_eq!(database.count("numbers").await, 1);
}
