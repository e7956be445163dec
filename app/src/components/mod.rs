//! The parts that several pages use.

mod buttons;
mod facts;
mod heading;
mod layout;
mod loading;

pub use buttons::{LogoutButton, SubmitButton};
pub use facts::{Fact, TimeFact, TimeInWords};
pub use heading::Heading;
pub use layout::Layout;
pub use loading::Loading;
pub use tpu_leptos::rebuild_on_change;
