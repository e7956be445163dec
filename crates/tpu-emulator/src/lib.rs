#![doc = include_str!("../README.md")]
#![warn(missing_docs)]

// What a test sets up.
mod account;
mod application;
mod config;
mod dialect;

// The front channel: what a browser visits.
mod authorize;
mod logout;
mod pages;
mod sso_cookie;

// The back channel: what an app's server calls.
mod back_channel;
mod request;
mod resources;
mod token;

// What both channels use.
mod answer;
mod error;
mod pkce;
mod state;

// What the program prints.
mod log;
mod warning;

// How a test controls the emulator.
mod calls;
mod control;
mod control_api;
mod fault;

#[doc(hidden)]
pub mod command;

use std::{io, net::SocketAddr, sync::Arc};

use axum::{Router, middleware};
use parking_lot::Mutex;
use tokio::{
    net::{TcpListener, ToSocketAddrs},
    task::AbortHandle,
};

pub use account::Account;
pub use application::Application;
pub use calls::{Calls, Endpoint};
pub use config::Config;
pub use dialect::{Dialect, ErrorStyle, Pkce, TokenMethods};
pub use fault::Fault;
use log::Log;
use state::{EmulatorState, SharedState};

/// A running emulator and its controls. It stops listening when it is dropped.
///
/// Most controls take a login. `Some("ivanov")` means that account alone, and `None` means all.
///
/// # Example
///
/// A token works until its owner changes their password:
///
/// ```
/// use tpu_emulator::{Config, Emulator};
///
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let emulator = Emulator::start(Config::default()).await?;
/// let token = emulator.issue_token("demo", Some("ivanov"));
///
/// let http = reqwest::Client::new();
/// let url = format!("{}/user", emulator.url());
/// let get_user = || http.get(&url).bearer_auth(&token).send();
/// assert_eq!(get_user().await?.status(), 200);
///
/// emulator.revoke(Some("ivanov"));
/// assert_eq!(get_user().await?.status(), 401);
/// # Ok(())
/// # }
/// ```
pub struct Emulator {
    address: SocketAddr,
    state: SharedState,
    server_task: AbortHandle,
}

impl Emulator {
    /// Starts on a free loopback port, so that every test can have an emulator of its own.
    ///
    /// # Errors
    /// The same as for [`Emulator::bind`].
    pub async fn start(config: Config) -> io::Result<Self> {
        Self::bind("127.0.0.1:0", config).await
    }

    /// Starts on `address`. Anyone who can reach that address can use the control API.
    ///
    /// # Errors
    /// Fails if the port is already in use, if two accounts share a login or an id, or if two
    /// clients share an id.
    pub async fn bind(address: impl ToSocketAddrs, config: Config) -> io::Result<Self> {
        Self::bind_with_log(address, config, Log::default()).await
    }

    async fn bind_with_log(
        address: impl ToSocketAddrs,
        config: Config,
        log: Log,
    ) -> io::Result<Self> {
        config
            .check_for_duplicates()
            .map_err(|problem| io::Error::new(io::ErrorKind::InvalidInput, problem))?;

        let listener = TcpListener::bind(address).await?;
        let address = listener.local_addr()?;
        let state = EmulatorState::new(config, address.port(), log);
        let state = Arc::new(Mutex::new(state));

        let routes = Router::new()
            .merge(pages::routes())
            .merge(authorize::routes())
            .merge(logout::routes())
            .merge(back_channel::routes())
            .nest("/control", control_api::routes())
            .fallback(pages::not_found)
            .layer(middleware::from_fn_with_state(
                state.clone(),
                log::print_request,
            ))
            .with_state(state.clone());
        let server_task = tokio::spawn(async { axum::serve(listener, routes).await });

        Ok(Self {
            address,
            state,
            server_task: server_task.abort_handle(),
        })
    }

    /// Returns the base URL, with no trailing slash. The REST API is below it, at `/v2`.
    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }
}

impl Drop for Emulator {
    fn drop(&mut self) {
        self.server_task.abort();
    }
}
