//! Runs the statements of one or more jobs in one transaction.

use super::{
    connection::{Connection, Param},
    pool::Work,
};

/// A statement that changes the database. It returns no rows, or rows of one number.
pub(super) struct Statement {
    sql: &'static str,
    params: Vec<Param>,
}

impl Statement {
    pub fn new(sql: &'static str, params: impl Into<Vec<Param>>) -> Self {
        let params = params.into();
        Self { sql, params }
    }
}

/// What the last statement of a job has returned: one number for each row.
pub(super) type Returned = Vec<i64>;

/// The statements of each job. Either all of them are committed, or none.
pub(super) struct Transaction<'a>(pub Vec<&'a [Statement]>);

impl Work<Vec<Returned>> for Transaction<'_> {
    async fn run(
        &mut self,
        connection: &mut Connection,
        is_retry: bool,
    ) -> sqlx::Result<Vec<Returned>> {
        let is_one_statement = matches!(self.0[..], [[_]]);
        if connection.is_sqlite() {
            // `IMMEDIATE` takes the write lock now, so that no later statement has to wait for it.
            connection.execute("BEGIN IMMEDIATE").await?;
        } else if is_one_statement {
            // It is a transaction by itself, which saves two round trips.
            return self.run_statements(connection, is_retry).await;
        } else {
            connection.execute("BEGIN").await?;
        }

        let result = match self.run_statements(connection, is_retry).await {
            Ok(results) => connection.execute("COMMIT").await.map(|()| results),
            Err(error) => Err(error),
        };
        if result.is_err() {
            // This fails only if the transaction has ended already.
            let _ = connection.execute("ROLLBACK").await;
        }
        result
    }
}

impl Transaction<'_> {
    async fn run_statements(
        &self,
        connection: &mut Connection,
        is_retry: bool,
    ) -> sqlx::Result<Vec<Returned>> {
        let mut results = Vec::new();
        for job in &self.0 {
            let mut returned = Vec::new();
            for Statement { sql, params } in *job {
                let number = |(number,): (i64,)| number;
                returned = connection
                    .run_and_map(sql, params, is_retry, number)
                    .await?;
            }
            results.push(returned);
        }
        Ok(results)
    }
}
