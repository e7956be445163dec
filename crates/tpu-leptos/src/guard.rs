//! Routes for signed-in users.

use std::fmt::Debug;

use leptos::prelude::*;
use leptos_router::{
    MatchNestedRoutes, PossibleRouteMatch, SsrMode,
    components::{ParentRoute, Redirect, Route, RouteChildren},
    hooks::use_location,
};

use crate::{
    AuthContext, LOGIN_PATH, SignInLink, User, browser,
    context::replace_history,
    language::use_texts,
    links::{address_of, login_path},
    rebuild_on_change, use_auth,
};

/// A `<Route>` for signed-in users. Anyone else is sent to sign in, and then comes back. On a page
/// load that is an HTTP redirect with an empty body.
///
/// It protects only the page. Protect the page's data with `require_user` in its server functions.
///
/// ```
/// use leptos::prelude::*;
/// use leptos_router::{components::Routes, path};
/// use tpu_leptos::{GuardedRoute, User};
///
/// #[component]
/// fn Pages() -> impl IntoView {
///     view! {
///         <Routes fallback=|| "Page not found.">
///             <GuardedRoute path=path!("grades") view=|| view! { <h1>"Grades"</h1> } />
///             <GuardedRoute
///                 path=path!("admin")
///                 view=|| view! { <h1>"Admin"</h1> }
///                 allow=|user: User| user.user_id == 1004
///                 forbidden=|| view! { <h1>"This page is for admins"</h1> }
///             />
///         </Routes>
///     }
/// }
/// ```
#[component(transparent)]
pub fn GuardedRoute<Segments, Page, View>(
    /// The path, as for `<Route>`.
    path: Segments,
    /// The page. It is built again when another user signs in.
    view: Page,
    /// Replaces the page if the session ends while it is open. The default is to go to `/`. If
    /// that page is guarded too, it shows one line with a link to sign in.
    #[prop(optional, into)]
    signed_out: Option<ViewFn>,
    /// Decides which signed-in users may see the page. By default, all of them may.
    #[prop(optional, into)]
    allow: Option<Callback<User, bool>>,
    /// Is shown to users whom `allow` refuses, with status 403 on a page load. The default is one
    /// line, in the `language` of the `AuthProvider`.
    #[prop(optional, into)]
    forbidden: Option<ViewFn>,
    /// The rendering mode, as for `<Route>`.
    #[prop(optional)]
    ssr: SsrMode,
) -> impl MatchNestedRoutes + Clone + Send + 'static
where
    Segments: PossibleRouteMatch + Clone + Send + Debug + 'static,
    Page: Fn() -> View + Send + Sync + 'static,
    View: IntoView + 'static,
{
    let guard = Guard {
        page: view.into(),
        signed_out,
        allow,
        forbidden,
    };
    view! { <Route path view=move || guard.clone().view() ssr /> }.into_inner()
}

/// A `<ParentRoute>` that guards a layout and every page in it, as [`GuardedRoute`] guards one.
#[component(transparent)]
pub fn GuardedParentRoute<Segments, Layout, View, Children>(
    /// The path, as for `<ParentRoute>`.
    path: Segments,
    /// The layout, with its `<Outlet>`.
    view: Layout,
    /// See [`GuardedRoute`].
    #[prop(optional, into)]
    signed_out: Option<ViewFn>,
    /// See [`GuardedRoute`].
    #[prop(optional, into)]
    allow: Option<Callback<User, bool>>,
    /// See [`GuardedRoute`].
    #[prop(optional, into)]
    forbidden: Option<ViewFn>,
    /// The rendering mode, as for `<ParentRoute>`.
    #[prop(optional)]
    ssr: SsrMode,
    /// The routes inside.
    children: RouteChildren<Children>,
) -> impl MatchNestedRoutes + Clone + Send + 'static
where
    Segments: PossibleRouteMatch + Clone + Send + Debug + 'static,
    Layout: Fn() -> View + Send + Sync + 'static,
    View: IntoView + 'static,
    Children: MatchNestedRoutes + Clone + Send + 'static,
{
    let guard = Guard {
        page: view.into(),
        signed_out,
        allow,
        forbidden,
    };
    view! { <ParentRoute path view=move || guard.clone().view() ssr children /> }.into_inner()
}

#[derive(Clone)]
struct Guard {
    page: ViewFn,
    signed_out: Option<ViewFn>,
    allow: Option<Callback<User, bool>>,
    forbidden: Option<ViewFn>,
}

/// What the current user may see. The view is built again when this changes, and only then.
#[derive(Clone, Copy, PartialEq)]
enum Access {
    Allowed { user_id: i64 },
    Forbidden,
    SignedOut,
}

impl Guard {
    fn view(self) -> AnyView {
        let auth = use_auth();
        if untrack(|| auth.user_id()).is_none() {
            // On the server, the middleware of `with_sign_in` replaces this redirect with one that
            // has the current page as `return_to`.
            if cfg!(feature = "ssr") {
                return view! { <Redirect path=LOGIN_PATH /> }.into_any();
            }
            if !auth.has_session_just_ended.get_value() {
                leave_for_sign_in();
                return sign_in_prompt();
            }
        }

        let allow = self.allow;
        let access = Memo::new(move |_| check_access(auth, allow));

        // We rebuild the page, or Leptos would reuse one user's elements for the next user. They
        // may hold the first user's input, or their data as a browser's translator rewrote it.
        let mut has_had_user = false;
        let content = rebuild_on_change(move || {
            let access = access.get();
            has_had_user |= access != Access::SignedOut;
            untrack(|| self.view_for(access, has_had_user))
        });
        content.into_any()
    }

    fn view_for(&self, access: Access, has_had_user: bool) -> AnyView {
        match access {
            Access::Allowed { .. } => self.page.run(),
            Access::Forbidden => self.forbidden_view(),
            Access::SignedOut if has_had_user => self.session_ended_view(),
            Access::SignedOut => self.signed_out_view(),
        }
    }

    fn forbidden_view(&self) -> AnyView {
        #[cfg(feature = "ssr")]
        crate::server::forbid_page();

        match &self.forbidden {
            Some(forbidden) => forbidden.run(),
            // The text needs an element around it. A browser's translator replaces text nodes, and
            // Leptos could then not remove the text.
            None => view! { <span>{use_texts().not_allowed}</span> }.into_any(),
        }
    }

    fn session_ended_view(&self) -> AnyView {
        let has_own_view = self.signed_out.is_some();
        let go_home =
            (!has_own_view).then(|| view! { <Redirect path="/" options=replace_history() /> });
        // If this guard is the one at `/`, the redirect changes nothing, and its view stays.
        (go_home, self.signed_out_view()).into_any()
    }

    fn signed_out_view(&self) -> AnyView {
        match &self.signed_out {
            Some(signed_out) => signed_out.run(),
            None => sign_in_prompt(),
        }
    }
}

fn sign_in_prompt() -> AnyView {
    let texts = use_texts();
    let link = view! { <SignInLink return_here=true>{texts.sign_in}</SignInLink> };
    view! { <p>{texts.signed_out} " " {link}</p> }.into_any()
}

fn check_access(auth: AuthContext, allow: Option<Callback<User, bool>>) -> Access {
    let Some(user) = auth.user() else {
        return Access::SignedOut;
    };

    let user_id = user.user_id;
    let is_allowed = allow.is_none_or(|allow| allow.run(user));
    if is_allowed {
        Access::Allowed { user_id }
    } else {
        Access::Forbidden
    }
}

fn leave_for_sign_in() {
    let address = untrack(|| address_of(&use_location()));
    browser::replace_page(login_path(Some(&address), false));
}
