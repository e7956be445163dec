mod buttons;
mod facts;
mod frame;

pub use buttons::{Action, ActionButton, log_out_button, sign_in_link};
pub use facts::{fact, fact_to_copy, moment, placeholder};
pub use frame::{Frame, heading};
