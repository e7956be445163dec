use serde::{Deserialize, Serialize};

/// The signed-in person, and all that this crate tells the browser. Only the id is certain.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct User {
    /// The account's id. Key your own data by this: logins and names change.
    pub user_id: i64,
    /// The id of the person behind the account.
    pub lichnost_id: Option<i64>,
    /// The corporate login.
    pub login: Option<String>,
    /// The email address.
    pub email: Option<String>,
    /// Last name, first name and patronymic.
    pub full_name: Option<String>,
    /// Фамилия.
    pub last_name: Option<String>,
    /// Имя.
    pub first_name: Option<String>,
    /// Отчество.
    pub patronymic: Option<String>,
}

impl User {
    /// The full name, or failing that the login or the id.
    pub fn name(&self) -> String {
        let known = self.full_name.as_ref().or(self.login.as_ref());
        known.cloned().unwrap_or_else(|| self.user_id.to_string())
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
