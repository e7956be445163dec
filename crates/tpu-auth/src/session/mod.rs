//! Sessions: what a browser holds after signing in, and how it is kept valid.
//!
//! This layer turns the id of a session into a user and a token. It knows no header and no cookie.
//! Start reading at [`manager`], which is all that the `http` layer calls.
//!
//! The modules are listed in groups, and each group uses only the groups below it.

mod manager;

// One task for each session, which no request can cancel.
mod single_flight;
mod token_guard;

// Operations that need several calls to TPU.
mod bearer;
mod exchange;
mod refresh;

// Single calls to TPU, the lock between processes, and the timers.
mod lease;
mod maintenance;
mod provider;

// The store behind its cache, and what holds calls to TPU back.
mod circuit_breaker;
mod permits;
mod repository;

// Parts that use none of the groups above.
mod activity;
mod admin;
mod cache;
mod clock_skew;
mod ip_limiter;
mod policy;

#[cfg(test)]
mod samples;

pub use admin::{Admin, Device};
pub(crate) use bearer::TokenOwner;
pub(crate) use clock_skew::CLOCK_TOLERANCE;
pub(crate) use manager::{ResolvedSession, SessionManager};
pub(crate) use token_guard::TokenGuard;

pub(crate) use crate::store::{RowId, Session, SessionData};
