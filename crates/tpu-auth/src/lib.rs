#![doc = include_str!("../README.md")]
#![warn(missing_docs)]

// Reads the settings, and opens what follows.
mod settings;

// Three layers, each of which uses only those after it.
mod http;
mod session;
mod store;

// What all three share.
mod config;
mod error;
mod event;

pub use config::{Clock, Config, Remember};
pub use error::{Error, OpenError};
pub use http::{
    Asker, Auth, AuthLayer, AuthService, Callback, CallbackError, RefusedAccount, SignedIn,
    Visitor, login_path,
};
pub use session::{Admin, Device};
pub use settings::{Settings, SetupError};
/// For the `tpu-portal` binary, which has settings of its own. No part of the public API.
#[doc(hidden)]
pub use settings::{Source, values};
pub use store::Keys;
pub use tpu_oauth as oauth;
