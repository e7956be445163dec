//! The error that stops an app at startup.

use std::{error::Error, fmt, iter};

use crate::{OpenError, store::FailureKind};

/// Why an app cannot start, and what to change. The message never quotes a setting's value.
#[derive(thiserror::Error)]
#[non_exhaustive]
pub enum SetupError {
    /// Some settings are wrong. It lists every problem, so that all can be fixed at once.
    #[error("the settings need attention:\n  {}", .0.join("\n  "))]
    Settings(Vec<String>),
    /// The client for TPU cannot be made, as when a proxy variable is wrong.
    #[error(transparent)]
    Client(#[from] tpu_oauth::Error),
    /// The database or the keys cannot be used.
    #[error("{}. {}.", with_causes(.0), remedy(.0))]
    Open(OpenError),
}

impl From<OpenError> for SetupError {
    fn from(error: OpenError) -> Self {
        Self::Open(error)
    }
}

/// `Debug` prints the same as `Display`, because `main` and `unwrap` show an error with `Debug`.
impl fmt::Debug for SetupError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The message of `error`, followed by those of its causes.
fn with_causes(error: &(dyn Error + 'static)) -> String {
    let chain = iter::successors(Some(error), |&error| error.source());
    let messages: Vec<String> = chain.map(ToString::to_string).collect();

    messages.join(": ")
}

fn remedy(error: &OpenError) -> &'static str {
    match error {
        OpenError::WrongKey => {
            "Nothing was deleted. Put the old key back, in PORTAL_KEYS or in the key file beside \
             the database. If it is lost, run `tpu-portal sessions revoke --all`"
        }
        OpenError::KeyFile(..) => "Repair the file, or set PORTAL_KEYS",
        OpenError::NewerSchema(_) => "Nothing was changed",
        OpenError::Setting(_) => "Check PORTAL_DATABASE_URL",
        OpenError::Database(_) => database_remedy(FailureKind::of(error)),
    }
}

fn database_remedy(kind: FailureKind) -> &'static str {
    match kind {
        FailureKind::Locked => {
            "Another program, such as a backup, holds a lock. Try again when it has ended"
        }
        FailureKind::Forbidden => {
            "To create the tables, this role needs `GRANT CREATE ON SCHEMA public TO role`, and to \
             change them it must own them. To use them, it needs \
             `GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO role`"
        }
        FailureKind::Other => {
            "Check PORTAL_DATABASE_URL, and that this user may reach and write the database"
        }
    }
}
