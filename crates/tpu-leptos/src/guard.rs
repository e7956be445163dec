//! Routes for signed-in users.

use std::fmt::Debug;

use leptos::prelude::*;
use leptos_router::{
    MatchNestedRoutes, NavigateOptions, PossibleRouteMatch, SsrMode,
    components::{ParentRoute, Redirect, Route, RouteChildren},
    hooks::use_location,
};

use crate::{
    AuthContext, AuthError, LOGIN_PATH, User, browser,
    context::{address_of, login_path},
    use_auth,
};

/// A `<Route>` for signed-in users. Anyone else is led through sign-in and back: by a real redirect
/// with an empty body on a page load, and by the browser on a click.
///
/// It guards the page only. Guard the page's data with `require_user` in its server functions.
#[component(transparent)]
pub fn GuardedRoute<Segments, Page, View>(
    /// As for `<Route>`.
    path: Segments,
    /// As for `<Route>`. It is built anew for another user.
    view: Page,
    /// What takes its place when the sign-in ends while it is open. Default: go to `/`.
    #[prop(optional, into)]
    signed_out: Option<ViewFn>,
    /// Which of the signed-in users may see it. Default: all.
    #[prop(optional, into)]
    allow: Option<Callback<User, bool>>,
    /// What the others see, with status 403 on a page load. Default: one line in English.
    #[prop(optional, into)]
    forbidden: Option<ViewFn>,
    /// As for `<Route>`.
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
    /// As for `<ParentRoute>`.
    path: Segments,
    /// The layout, with its `<Outlet>`.
    view: Layout,
    /// As for `<GuardedRoute>`.
    #[prop(optional, into)]
    signed_out: Option<ViewFn>,
    /// As for `<GuardedRoute>`.
    #[prop(optional, into)]
    allow: Option<Callback<User, bool>>,
    /// As for `<GuardedRoute>`.
    #[prop(optional, into)]
    forbidden: Option<ViewFn>,
    /// As for `<ParentRoute>`.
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

/// The view is built anew when this changes, and only then.
#[derive(Clone, Copy, PartialEq)]
enum Verdict {
    Allowed { user_id: i64 },
    Forbidden,
    SignedOut,
}

impl Guard {
    fn view(self) -> AnyView {
        let (auth, allow) = (use_auth(), self.allow);
        if untrack(|| auth.user_id()).is_none() {
            return lead_to_sign_in();
        }
        let verdict = Memo::new(move |_| judge(auth, allow));
        let shown = move || {
            let verdict = verdict.get();
            untrack(|| self.show(verdict))
        };
        shown.into_any()
    }

    fn show(&self, verdict: Verdict) -> AnyView {
        match verdict {
            Verdict::Allowed { .. } => self.page.run(),
            Verdict::Forbidden => {
                #[cfg(feature = "ssr")]
                crate::server::forbid_page();
                let plain = || AuthError::NotAllowed.to_string().into_any();
                self.forbidden.as_ref().map_or_else(plain, ViewFn::run)
            }
            Verdict::SignedOut => self.signed_out.as_ref().map_or_else(go_home, ViewFn::run),
        }
    }
}

fn judge(auth: AuthContext, allow: Option<Callback<User, bool>>) -> Verdict {
    let Some(user @ User { user_id, .. }) = auth.user() else {
        return Verdict::SignedOut;
    };
    match allow.is_none_or(|allow| allow.run(user)) {
        true => Verdict::Allowed { user_id },
        false => Verdict::Forbidden,
    }
}

fn lead_to_sign_in() -> AnyView {
    if cfg!(feature = "ssr") {
        return view! { <Redirect path=LOGIN_PATH /> }.into_any();
    }
    let here = untrack(|| address_of(&use_location()));
    browser::sign_in(&login_path(Some(&here), false));
    ().into_any()
}

fn go_home() -> AnyView {
    let options = NavigateOptions {
        replace: true,
        ..Default::default()
    };
    view! { <Redirect path="/" options /> }.into_any()
}
