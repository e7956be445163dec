//! Everything that knows about HTTP. It reaches sessions only through the
//! [`SessionManager`](crate::session::SessionManager).

// What an app uses: the handle, the layer, the extractors and the built-in routes.
mod auth;
mod layer;
mod routes;
mod signed_in;
mod visitor;

// The steps that a browser takes: the login, then the callback, and at some time the logout.
mod callback;
mod login;
mod logout;
mod unfinished_logout;

// The other routes and features.
mod app_session;
mod forward_auth;
mod rest_proxy;
mod studies;

// Cookies.
mod cookies;
mod old_formats;
mod pending;

// What to believe about a request, and how to answer a failure.
mod asker;
mod client_address;
mod csrf;
mod error_response;
mod links;
mod refused_account;

pub use asker::{Asker, is_in_a_frame};
pub use auth::Auth;
pub use callback::{Callback, CallbackError};
pub use layer::{AuthLayer, AuthService};
pub use links::{login_path, switch_account_path};
pub use refused_account::RefusedAccount;
pub use signed_in::SignedIn;
pub use visitor::Visitor;
