mod buttons;
mod facts;
mod heading;
mod layout;
mod loading;

pub use buttons::{LogoutButton, SubmitButton};
pub use facts::{Fact, Moment, MomentFact};
pub use heading::Heading;
pub use layout::Layout;
pub use loading::Loading;
