//! The established programs that a team might pick in place of the portal.

mod apache;
mod oauth2_proxy;

pub use apache::Apache;
pub use oauth2_proxy::Oauth2Proxy;

/// The folder with the peers' configuration files.
const FOLDER: &str = "tools/bench/peers";
