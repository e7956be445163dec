//! Everything that knows HTTP: the layer, the extractors, the routes, cookies and the browser's
//! steps. It knows no SQL and no lease.

mod app_session;
mod asker;
mod auth;
mod cookies;
mod error_response;
mod flow;
mod forward_auth;
mod guards;
mod layer;
mod links;
mod pending;
mod refused_account;
mod rest_proxy;
mod routes;
mod signed_in;
mod visitor;

pub use asker::Asker;
pub use auth::Auth;
pub use flow::{Callback, CallbackError};
pub use layer::{AuthLayer, AuthService};
pub use links::login_path;
pub use refused_account::RefusedAccount;
pub use signed_in::SignedIn;
pub use visitor::Visitor;
