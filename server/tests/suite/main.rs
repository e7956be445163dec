//! The binary, as an administrator and an HTTP client meet it.
#![expect(clippy::unwrap_used)]

mod commands;
mod database;
mod dialects;
mod doctor;
mod http;
mod pages;
mod processes;
mod settings;
mod site;
