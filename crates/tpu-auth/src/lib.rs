#![doc = include_str!("../README.md")]
#![warn(missing_docs)]

// Reads the settings from the environment, and opens an `Auth` with them.
mod settings;

// Tells an app when to stop.
mod signal;

// The three layers. Each uses only the ones after it.
mod http;
mod session;
mod store;

// What all three layers share.
mod clock;
mod config;
mod crypto;
mod error;
mod event;

pub use clock::Clock;
pub use config::{Config, Remember};
pub use crypto::Keys;
pub use error::{Error, OpenError};
pub use http::{
    Asker, Auth, AuthLayer, AuthService, Callback, CallbackError, RefusedAccount, SignedIn,
    Visitor, login_path,
};
/// These serve the portal, which has error pages of its own. They are not public API.
#[doc(hidden)]
pub use http::{is_in_a_frame, switch_account_path};
pub use session::{Admin, Device};
pub use settings::{Settings, SetupError};
/// These serve the `tpu-portal` binary, which has settings of its own. They are not public API.
#[doc(hidden)]
pub use settings::{Source, values};
pub use signal::stop_signal;
pub use tpu_oauth as oauth;
