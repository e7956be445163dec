//! Turns an error of sqlx into a short message for the operator.
//!
//! sqlx repeats the database's message in each error of its chain, and adds a line number from
//! PostgreSQL's own source code.

use super::connection::{error_code, is_sqlite_locked};
use crate::OpenError;

// Error codes of PostgreSQL.
const INSUFFICIENT_PRIVILEGE: &str = "42501";
const LOCK_NOT_AVAILABLE: &str = "55P03";

/// The cause of an [`OpenError::Database`] that sqlx has reported.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
struct Failure {
    message: String,
    kind: FailureKind,
}

/// The failures that have a remedy of their own.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum FailureKind {
    Locked,
    Forbidden,
    Other,
}

impl FailureKind {
    pub fn of(error: &OpenError) -> Self {
        let OpenError::Database(cause) = error else {
            return Self::Other;
        };
        let failure = cause.downcast_ref::<Failure>();
        failure.map_or(Self::Other, |failure| failure.kind)
    }
}

pub(super) fn of_statement(error: sqlx::Error) -> OpenError {
    let kind = match error_code(&error).as_str() {
        INSUFFICIENT_PRIVILEGE => FailureKind::Forbidden,
        LOCK_NOT_AVAILABLE => FailureKind::Locked,
        _ if is_sqlite_locked(&error) => FailureKind::Locked,
        _ => FailureKind::Other,
    };
    let message = match error.as_database_error() {
        Some(error) => error.message().into(),
        None => error.to_string(),
    };
    OpenError::database(Failure { message, kind })
}
