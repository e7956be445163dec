//! The promises of `docs/security.md`, each on SQLite and on PostgreSQL.
#![expect(clippy::unwrap_used)]

mod access;
mod app_data;
mod askers;
mod busy_store;
mod circuit_breaker;
mod clocks;
mod cookies;
mod crowd;
mod failover;
mod foreign_states;
mod forward_auth;
mod issuer;
mod jobs;
mod links;
mod locks;
mod logout;
mod lost_replies;
mod migrations;
mod model;
mod old_formats;
mod outage;
mod refresh;
mod refusals;
mod rush;
mod sign_in;
mod small_provider;
mod storage;
mod studies;
mod unfinished_logout;
mod websockets;
mod world;
mod wrong_account;
