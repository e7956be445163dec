//! The texts that the guards show by default.

use leptos::prelude::*;

/// The language of the guards' default texts. Set it on [`AuthProvider`](crate::AuthProvider).
///
/// ```
/// use leptos::prelude::*;
/// use tpu_leptos::{AuthProvider, Language};
///
/// # fn app() -> impl IntoView {
/// view! { <AuthProvider language=Language::Russian>"…"</AuthProvider> }
/// # }
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each name documents its variant")]
pub enum Language {
    #[default]
    English,
    Russian,
}

pub(crate) struct Texts {
    pub not_allowed: &'static str,
    pub signed_out: &'static str,
    pub sign_in: &'static str,
}

const ENGLISH: Texts = Texts {
    not_allowed: "this account is not allowed here",
    signed_out: "You are not signed in.",
    sign_in: "Sign in",
};

const RUSSIAN: Texts = Texts {
    not_allowed: "Этой учётной записи сюда нельзя.",
    signed_out: "Вы не вошли.",
    sign_in: "Войти",
};

/// Returns the texts in the language of the surrounding `AuthProvider`.
pub(crate) fn use_texts() -> Texts {
    match use_context().unwrap_or_default() {
        Language::English => ENGLISH,
        Language::Russian => RUSSIAN,
    }
}
