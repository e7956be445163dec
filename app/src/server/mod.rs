//! The part of the app that only the server has.

mod device_name;
mod document;
pub(crate) mod forms;
mod plain_pages;
pub(crate) mod time_in_words;

pub use device_name::device_name;
pub use document::{Links, plain_document, shell};
pub use forms::deliver_notice;
pub use plain_pages::PlainPage;
