//! Everything that the server tells the browser. No token has a place here.

use serde::{Deserialize, Serialize};

use crate::{problem::Problem, text::Language};

/// Data that has not arrived yet, has, or could not be had.
pub type Loaded<T> = Option<Result<T, Problem>>;

/// What a page starts with.
#[derive(Clone, Serialize, Deserialize)]
pub struct Boot {
    pub language: Language,
    pub build: String,
    pub is_demo: bool,
    pub has_study_card: bool,
    pub account: Option<Account>,
    pub devices: Loaded<Vec<Device>>,
    pub studies: Loaded<Vec<Study>>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Account {
    pub person: Person,
    pub token: Option<Token>,
}

/// A value that TPU did not send is empty.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Person {
    pub user_id: String,
    pub lichnost_id: String,
    pub login: String,
    pub email: String,
    /// The full name, or failing that something else to call them by.
    pub name: String,
    pub initials: String,
    pub last_name: String,
    pub first_name: String,
    pub patronymic: String,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Token {
    pub kind: String,
    pub issued: Moment,
    pub expires: Moment,
}

/// A time, already worded in the reader's language.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Moment {
    pub relative: String,
    pub exact: String,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Device {
    pub id: String,
    pub name: String,
    pub address: String,
    pub first_seen: Moment,
    pub last_seen: Moment,
    pub is_current: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Study {
    pub group: String,
    pub school: String,
    pub programme: String,
    pub form: String,
}
