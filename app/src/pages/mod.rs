pub mod devices;
pub mod home;
mod message;
pub mod profile;

#[cfg(feature = "ssr")]
pub use message::Message;
pub use message::{NotFound, SignedOut};
