//! The promises of `docs/security.md`, each on SQLite and on PostgreSQL.
#![expect(clippy::unwrap_used)]

mod access;
mod locks;
mod logout;
mod model;
mod outage;
mod refresh;
mod sign_in;
mod storage;
mod world;
