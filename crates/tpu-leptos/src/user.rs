use serde::{Deserialize, Serialize};

/// The signed-in person. It is all that this crate tells the browser.
///
/// TPU may leave out any field except the id.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct User {
    /// The account's id. Use it as the key of your own data, because logins and names change.
    pub user_id: i64,
    /// TPU's id of the person who owns the account. *Lichnost* is Russian for "person".
    pub lichnost_id: Option<i64>,
    /// The user name of the TPU account.
    pub login: Option<String>,
    /// The email address.
    pub email: Option<String>,
    /// The last name, first name and patronymic.
    pub full_name: Option<String>,
    /// The last name (фамилия).
    pub last_name: Option<String>,
    /// The first name (имя).
    pub first_name: Option<String>,
    /// The patronymic (отчество).
    pub patronymic: Option<String>,
}

impl User {
    /// Returns a name to show: the full name, or else the login, or else the id.
    pub fn name(&self) -> String {
        match self.full_name.as_ref().or(self.login.as_ref()) {
            Some(name) => name.clone(),
            None => self.user_id.to_string(),
        }
    }
}

#[cfg(feature = "ssr")]
impl From<&tpu_auth::SignedIn> for User {
    fn from(signed_in: &tpu_auth::SignedIn) -> Self {
        let user = signed_in.user().clone();
        Self {
            user_id: user.user_id,
            lichnost_id: user.lichnost_id,
            login: user.login,
            email: user.email,
            full_name: user.full_name,
            last_name: user.last_name,
            first_name: user.first_name,
            patronymic: user.patronymic,
        }
    }
}
