#![doc = include_str!("../README.md")]
#![warn(missing_docs)]

mod browser;
mod client;
mod context;
mod error;
mod functions;
mod guard;
mod language;
mod links;
mod logout;
mod rebuild;
#[cfg(feature = "ssr")]
mod server;
mod sign_in_link;
mod user;

pub use client::TimeLimitedClient;
pub use context::{AuthContext, AuthProvider, use_auth};
pub use error::AuthError;
pub use functions::*;
pub use guard::{GuardedParentRoute, GuardedRoute};
pub use language::Language;
pub use logout::LogoutForm;
pub use rebuild::rebuild_on_change;
#[cfg(feature = "ssr")]
pub use server::{WithSignIn, optional_user, require_user, respond_with};
pub use sign_in_link::SignInLink;
#[cfg(feature = "ssr")]
pub use tpu_auth as auth;
pub use user::User;

const LOGIN_PATH: &str = "/auth/login";
const LOGOUT_PATH: &str = "/auth/logout";
