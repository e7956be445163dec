#![doc = include_str!("../README.md")]
#![warn(missing_docs)]

mod browser;
mod context;
mod controls;
mod error;
mod functions;
mod guard;
#[cfg(feature = "ssr")]
mod server;
mod user;

pub use context::{AuthContext, AuthProvider, use_auth};
pub use controls::{LogoutForm, SignInLink};
pub use error::AuthError;
pub use functions::*;
pub use guard::{GuardedParentRoute, GuardedRoute};
#[cfg(feature = "ssr")]
pub use server::{WithSignIn, require_user, respond_with};
#[cfg(feature = "ssr")]
pub use tpu_auth as auth;
pub use user::User;

const LOGIN_PATH: &str = "/auth/login";
const LOGOUT_PATH: &str = "/auth/logout";
