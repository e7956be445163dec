#![doc = include_str!("../README.md")]
#![warn(missing_docs)]

mod admin;
mod api;
mod auth;
mod bearer;
mod cache;
mod config;
mod cookies;
mod error;
mod flow;
mod gate;
mod guards;
mod keys;
mod layer;
mod page;
mod pending;
mod resolve;
mod routes;
mod sign_in;
mod signed_in;
mod store;
mod upkeep;
mod visitor;

pub use admin::{Admin, Device};
pub use auth::Auth;
pub use config::{Clock, Config};
pub use error::{Error, OpenError};
pub use flow::{Callback, CallbackError};
pub use keys::Keys;
pub use layer::{AuthLayer, AuthService};
pub use routes::login_path;
pub use signed_in::SignedIn;
pub use tpu_oauth as oauth;
pub use visitor::Visitor;
