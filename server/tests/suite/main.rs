//! The binary, as an administrator and an HTTP client meet it.
#![expect(clippy::unwrap_used)]

mod abandoned;
mod commands;
mod database;
mod demo;
mod dialects;
mod doctor;
mod false_alarms;
mod files;
mod going_live;
mod http;
mod manifests;
mod network;
mod pages;
mod processes;
mod proxy_setup;
mod redirects;
mod refused_account;
mod settings;
mod shared_settings;
mod site;
mod small_stack;
mod socks;
mod start_and_stop;
mod studies_log;
