//! The current user as reactive state.

use leptos::{prelude::*, task::spawn_local};
use leptos_router::{
    NavigateOptions,
    hooks::{use_location, use_navigate},
};

use crate::{
    AuthError, LOGIN_PATH, Language, User, browser, current_user,
    links::{address_of, login_path},
};

/// Tells who is signed in. Get it with [`use_auth`].
///
/// ```
/// use leptos::prelude::*;
/// use tpu_leptos::use_auth;
///
/// #[component]
/// fn UserName() -> impl IntoView {
///     let auth = use_auth();
///     let name = move || auth.user().map(|user| user.name());
///     view! { <span translate="no">{name}</span> }
/// }
/// ```
#[derive(Clone, Copy)]
pub struct AuthContext {
    user: RwSignal<Option<User>>,
    /// The id has a separate signal, so that a change of name does not rebuild a `GuardedRoute`.
    user_id: RwSignal<Option<i64>>,
    pub(crate) is_logging_out: RwSignal<bool>,
    /// Increases whenever we ask the server who is signed in, and whenever the user is set. If it
    /// has increased while we waited for an answer, that answer is out of date and is ignored.
    version: StoredValue<u32>,
    /// Is true from the end of the session until the page's effects have run. A redirect in that
    /// time is not the user's own wish, so it starts no sign-in.
    pub(crate) has_session_just_ended: StoredValue<bool>,
    on_error: Option<Callback<AuthError>>,
}

/// Returns the state that the surrounding [`AuthProvider`] keeps.
///
/// # Panics
/// If the component is not inside an [`AuthProvider`].
#[track_caller]
pub fn use_auth() -> AuthContext {
    use_context().expect("put <AuthProvider> directly inside <Router>")
}

/// Gives its children the current user. Put it directly inside `<Router>`.
///
/// It keeps the user up to date with the server, the other tabs and the Back button. If hydration
/// fails or the wasm panics, it lets links and forms work as they do without the wasm.
///
/// ```
/// use leptos::prelude::*;
/// use leptos_router::{components::*, path};
/// use tpu_leptos::AuthProvider;
///
/// #[component]
/// fn App() -> impl IntoView {
///     view! {
///         <Router>
///             <AuthProvider>
///                 <Routes fallback=|| "Page not found.">
///                     <Route path=path!("") view=|| view! { <h1>"Home"</h1> } />
///                 </Routes>
///             </AuthProvider>
///         </Router>
///     }
/// }
/// ```
#[component(transparent)]
pub fn AuthProvider<Children: IntoView + 'static>(
    /// Is called when a background check of the user fails. Such a failure signs nobody out.
    #[prop(optional, into)]
    on_error: Option<Callback<AuthError>>,
    /// The language of the guards' default texts. The default is English.
    #[prop(optional)]
    language: Language,
    /// The rest of the app.
    children: TypedChildren<Children>,
) -> impl IntoView {
    if !cfg!(feature = "ssr") {
        browser::fallback::install();
    }

    // The server writes its user into the page, and the wasm reads it from there.
    let user = SharedValue::new(user_of_request).into_inner();
    let auth = AuthContext::new(user, on_error);
    provide_context(auth);
    provide_context(language);

    // An effect runs only in the browser.
    Effect::new(move || {
        browser::tabs::keep_user_up_to_date(auth);
        browser::fetch::recheck_after_every_401(auth);
    });
    follow_navigation(auth);

    children.into_inner()()
}

impl AuthContext {
    /// Returns the user, if anyone is signed in. It is reactive.
    pub fn user(self) -> Option<User> {
        self.user_id()?;
        self.user.get()
    }

    /// Returns the user's id. It is reactive, and changes only when someone signs in or out.
    pub fn user_id(self) -> Option<i64> {
        let user_id = self.user_id.get();
        #[cfg(feature = "ssr")]
        if user_id.is_none() {
            crate::server::note_signed_out_read();
        }
        user_id
    }

    /// Tells whether a [`LogoutForm`](crate::LogoutForm) is waiting for the server or for TPU.
    /// It is reactive.
    pub fn is_logging_out(self) -> bool {
        self.is_logging_out.get()
    }

    /// Asks the server again who is signed in. This also happens automatically after any `fetch`
    /// that gets status 401.
    pub fn recheck(self) {
        let is_activity = false;
        self.fetch_user(is_activity);
    }

    fn new(user: Option<User>, on_error: Option<Callback<AuthError>>) -> Self {
        Self {
            user_id: RwSignal::new(user.as_ref().map(|user| user.user_id)),
            user: RwSignal::new(user),
            is_logging_out: RwSignal::new(false),
            version: StoredValue::new(0),
            has_session_just_ended: StoredValue::new(false),
            on_error,
        }
    }

    pub(crate) fn user_id_untracked(self) -> Option<i64> {
        self.user_id.get_untracked()
    }

    pub(crate) fn recheck_if_signed_in(self) {
        if self.user_id_untracked().is_some() {
            self.recheck();
        }
    }

    pub(crate) fn set_user(self, user: Option<User>) {
        *self.version.write_value() += 1;

        // An answer that changes nothing must not rebuild the page, because the focused element
        // would lose the keyboard focus.
        if *self.user.read_untracked() == user {
            return;
        }

        let user_id = user.as_ref().map(|user| user.user_id);
        if user_id.is_none() {
            self.has_session_just_ended.set_value(true);
            browser::after_effects(move || self.has_session_just_ended.set_value(false));
        }
        if user_id != self.user_id_untracked() {
            self.user_id.set(user_id);
        }
        self.user.set(user);
    }

    fn fetch_user(self, is_activity: bool) {
        *self.version.write_value() += 1;
        let version_at_start = self.version.get_value();

        spawn_local(async move {
            let answer = current_user(is_activity).await;
            if self.version.get_value() != version_at_start {
                return;
            }

            match answer {
                Ok(user) => self.set_user(user),
                Err(error) => {
                    if let Some(on_error) = self.on_error {
                        on_error.run(error);
                    }
                }
            }
        });
    }
}

#[cfg(feature = "ssr")]
fn user_of_request() -> Option<User> {
    crate::server::user_to_show()
}

#[cfg(not(feature = "ssr"))]
fn user_of_request() -> Option<User> {
    None
}

/// Reacts to each navigation inside the router.
///
/// A navigation counts as the user's activity, so it delays the session's idle timeout. A
/// navigation to `/auth/login` must become a full page load, because the router has no such page.
fn follow_navigation(auth: AuthContext) {
    let location = use_location();
    let navigate = use_navigate();

    // The effect gets the value that it returned last time, and `None` on its first run.
    Effect::new(move |previous_address: Option<String>| {
        let is_login = *location.pathname.read() == LOGIN_PATH;
        let address = untrack(|| address_of(&location));

        if !is_login {
            if previous_address.is_some() && auth.user_id_untracked().is_some() {
                let is_activity = true;
                auth.fetch_user(is_activity);
            }
            return address;
        }

        // Leptos's `ProtectedRoute` has redirected to the login because the session has ended. We
        // go to `/` instead, but only once, because that page may be protected too.
        if auth.has_session_just_ended.get_value() {
            auth.has_session_just_ended.set_value(false);
            navigate("/", replace_history());
            return address;
        }

        let login_link = match previous_address {
            // The login URL has no `return_to`, so we add the page that the user was on.
            Some(page) if address == LOGIN_PATH => login_path(Some(&page), false),
            _ => address.clone(),
        };
        // Until the next page arrives, the router would show its "not found" page.
        browser::hide_page();
        browser::replace_page(login_link);
        address
    });
}

/// Returns the options for a navigation that replaces the current entry of the history.
pub(crate) fn replace_history() -> NavigateOptions {
    NavigateOptions {
        replace: true,
        ..Default::default()
    }
}
