#![doc = include_str!("../README.md")]
#![warn(missing_docs)]

mod api;
mod app_token;
mod authorize;
mod client;
mod error;
mod json;
mod network;
mod reply;
mod secret;
mod signer;
mod token;
mod token_method;
mod transport;
mod user;

pub use api::{ApiCredentials, ApiReply, Study};
pub use app_token::AppTokens;
pub use authorize::Attempt;
pub use client::{Client, Config, check_url};
pub use error::{Cause, Error};
pub use secret::Secret;
pub use signer::{HmacSha256, RsaSha256, Signer};
pub use token::Tokens;
pub use token_method::TokenMethod;
pub use url::Url;
pub use user::{TokenInfo, User};
