//! The half of the app that only the server has.

mod device_name;
mod document;
pub(crate) mod forms;
pub(crate) mod moment;

pub use device_name::device_name;
pub use document::{Links, PlainPage, plain_document, shell};
pub use forms::deliver_notice;
