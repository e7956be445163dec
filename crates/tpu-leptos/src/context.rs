//! The current user as reactive state.

use leptos::{prelude::*, task::spawn_local};
use leptos_router::{
    NavigateOptions,
    hooks::{use_location, use_navigate},
    location::Location,
};

use crate::{AuthError, LOGIN_PATH, User, browser, current_user};

/// Who is signed in. Get it with [`use_auth`].
#[derive(Clone, Copy)]
pub struct AuthContext {
    user: RwSignal<Option<User>>,
    user_id: RwSignal<Option<i64>>,
    pub(crate) is_logging_out: RwSignal<bool>,
    /// Counts questions to the server and changes of the user, so that a late answer is dropped.
    version: StoredValue<u32>,
    /// Set while the page reacts to the end of the sign-in.
    has_just_ended: StoredValue<bool>,
    on_error: Option<Callback<AuthError>>,
}

/// The state that the surrounding [`AuthProvider`] keeps.
///
/// # Panics
/// If there is none.
#[track_caller]
pub fn use_auth() -> AuthContext {
    use_context().expect("put <AuthProvider> directly inside <Router>")
}

/// Gives its children the current user, and keeps it in step with the server, the other tabs and
/// the Back button. Put it directly inside `<Router>`.
#[component(transparent)]
pub fn AuthProvider<Children: IntoView + 'static>(
    /// Hears of a background check that has failed. Such a failure signs nobody out.
    #[prop(optional, into)]
    on_error: Option<Callback<AuthError>>,
    /// The app.
    children: TypedChildren<Children>,
) -> impl IntoView {
    #[cfg(feature = "ssr")]
    let first = crate::server::user_to_show;
    #[cfg(not(feature = "ssr"))]
    let first = || None::<User>;
    let user = SharedValue::new(first).into_inner();
    let auth = AuthContext {
        user_id: RwSignal::new(user.as_ref().map(|user| user.user_id)),
        user: RwSignal::new(user),
        is_logging_out: RwSignal::new(false),
        version: StoredValue::new(0),
        has_just_ended: StoredValue::new(false),
        on_error,
    };
    provide_context(auth);
    Effect::new(move || {
        browser::keep_in_step(auth);
        browser::recheck_after_every_401(auth);
    });
    follow_navigation(auth);
    children.into_inner()()
}

impl AuthContext {
    /// The user, if anyone is signed in. Reactive.
    pub fn user(self) -> Option<User> {
        self.user_id()?;
        self.user.get()
    }

    /// Their id. Reactive, and changes only when someone signs in or out.
    pub fn user_id(self) -> Option<i64> {
        let user_id = self.user_id.get();
        #[cfg(feature = "ssr")]
        if user_id.is_none() {
            crate::server::note_signed_out_read();
        }
        user_id
    }

    /// Whether a [`LogoutForm`](crate::LogoutForm) is waiting for the server. Reactive.
    pub fn is_logging_out(self) -> bool {
        self.is_logging_out.get()
    }

    /// Asks the server again. That happens by itself after any `fetch` that gets 401.
    pub fn recheck(self) {
        self.ask_server(false);
    }

    pub(crate) fn set_user(self, user: Option<User>) {
        *self.version.write_value() += 1;
        // An answer that changes nothing must not rebuild the page, and so move the focus.
        if *self.user.read_untracked() == user {
            return;
        }
        let user_id = user.as_ref().map(|user| user.user_id);
        if user_id.is_none() {
            self.has_just_ended.set_value(true);
            browser::after_effects(move || self.has_just_ended.set_value(false));
        }
        if user_id != self.user_id.get_untracked() {
            self.user_id.set(user_id);
        }
        self.user.set(user);
    }

    fn ask_server(self, is_activity: bool) {
        *self.version.write_value() += 1;
        let version = self.version.get_value();
        spawn_local(async move {
            let answer = current_user(is_activity).await;
            match (answer, self.on_error) {
                _ if version != self.version.get_value() => {}
                (Ok(user), _) => self.set_user(user),
                (Err(error), Some(on_error)) => on_error.run(error),
                (Err(_), None) => {}
            }
        });
    }
}

/// A navigation is activity. One to the login must leave the router, which has no such page.
fn follow_navigation(auth: AuthContext) {
    let (location, navigate) = (use_location(), use_navigate());
    Effect::new(move |came_from: Option<String>| {
        let is_login = *location.pathname.read() == LOGIN_PATH;
        let here = untrack(|| address_of(&location));
        match came_from {
            // A guard has reacted to a logout. TPU's session may still be alive, and would sign
            // the user straight back in.
            Some(_) if is_login && auth.has_just_ended.get_value() => {
                navigate(
                    "/",
                    NavigateOptions {
                        replace: true,
                        ..Default::default()
                    },
                );
            }
            Some(page) if here == LOGIN_PATH => browser::sign_in(&login_path(Some(&page), false)),
            _ if is_login => browser::sign_in(&here),
            Some(_) if auth.user_id.get_untracked().is_some() => auth.ask_server(true),
            _ => {}
        }
        here
    });
}

/// The path, query and fragment.
pub(crate) fn address_of(location: &Location) -> String {
    let query = location.search.get();
    let query = query.trim_start_matches('?');
    let mark = if query.is_empty() { "" } else { "?" };
    [&location.pathname.get(), mark, query, &location.hash.get()].concat()
}

pub(crate) fn login_path(return_to: Option<&str>, remember: bool) -> String {
    let return_to =
        return_to.map(|page| ["return_to=", &leptos_router::location::Url::escape(page)].concat());
    let query: Vec<String> = return_to
        .into_iter()
        .chain(remember.then(|| "remember=1".into()))
        .collect();
    [
        LOGIN_PATH,
        if query.is_empty() { "" } else { "?" },
        &query.join("&"),
    ]
    .concat()
}
