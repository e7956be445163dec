#![doc = include_str!("../README.md")]
#![warn(missing_docs)]

// The client, and the types that every call uses.
mod client;
mod config;
mod error;
mod secret;

// The steps of a sign-in, in order.
mod authorize;
mod token;
mod user;

// The other calls.
mod api;
mod app_token;
mod signer;
mod studies;

// How a request is sent.
mod network;
mod proxy;
mod token_method;
mod transport;

// How a reply is read.
mod json;
mod reply;
mod retry_after;
mod shape;

pub use api::{ApiCredentials, ApiReply};
pub use app_token::AppTokens;
pub use authorize::Attempt;
pub use client::Client;
pub use config::{Config, check_url};
pub use error::{Cause, Error};
pub use secret::Secret;
pub use signer::{HmacSha256, RsaSha256, Signer};
pub use studies::Study;
pub use token::Tokens;
pub use token_method::TokenMethod;
pub use url::Url;
pub use user::{TokenInfo, User};
