use tpu_oauth::User;

/// The account that an allow list has refused.
///
/// The layer adds it to the response as an extension, beside
/// [`Error::NotAllowed`](crate::Error::NotAllowed), so that your own error page can name the
/// account.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RefusedAccount {
    /// The account's login. If TPU gave none, its full name or else its id.
    pub name: String,
}

impl RefusedAccount {
    #[doc(hidden)]
    pub fn of(user: &User) -> Self {
        let known_name = user.login.clone().or_else(|| user.full_name.clone());
        let name = known_name.unwrap_or_else(|| user.user_id.to_string());
        Self { name }
    }
}
