#![doc = include_str!("../README.md")]
#![warn(missing_docs)]

mod authorize;
mod back_channel;
#[doc(hidden)]
pub mod command;
mod config;
mod control;
mod control_api;
mod error;
mod fault;
mod request;
mod resources;
mod state;
mod token;

use std::{io, net::SocketAddr, sync::Arc};

use parking_lot::Mutex;
use tokio::{
    net::{TcpListener, ToSocketAddrs},
    task::AbortHandle,
};

pub use config::{Account, Application, Config, Dialect, ErrorStyle, Pkce, TokenMethods};
pub use fault::{Calls, Endpoint, Fault};

type Shared = Arc<Mutex<state::State>>;

/// A running emulator and its controls. It stops listening when dropped.
pub struct Emulator {
    address: SocketAddr,
    state: Shared,
    server: AbortHandle,
}

impl Emulator {
    /// Starts on a free loopback port.
    ///
    /// # Errors
    /// As [`Emulator::bind`].
    pub async fn start(config: Config) -> io::Result<Self> {
        Self::bind("127.0.0.1:0", config).await
    }

    /// Starts on `address`. Anyone who reaches it can use the control API.
    ///
    /// # Errors
    /// If the address is taken, or two accounts or two clients share an id.
    pub async fn bind(address: impl ToSocketAddrs, config: Config) -> io::Result<Self> {
        config
            .check()
            .map_err(|problem| io::Error::new(io::ErrorKind::InvalidInput, problem))?;
        let listener = TcpListener::bind(address).await?;
        let address = listener.local_addr()?;
        let state = Arc::new(Mutex::new(state::State::new(config, address.port())));
        let routes = authorize::routes()
            .merge(back_channel::routes())
            .nest("/control", control_api::routes())
            .with_state(state.clone());
        let server = tokio::spawn(async { axum::serve(listener, routes).await }).abort_handle();
        Ok(Self {
            address,
            state,
            server,
        })
    }

    /// The base URL, with no trailing slash. The REST API is below it, at `/v2`.
    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }
}

impl Drop for Emulator {
    fn drop(&mut self) {
        self.server.abort();
    }
}
