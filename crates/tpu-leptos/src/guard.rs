use leptos::prelude::*;
use leptos_router::{
    MatchNestedRoutes, NavigateOptions, PossibleRouteMatch, SsrMode,
    components::{Redirect, Route},
    hooks::use_location,
};

use crate::{
    LOGIN_PATH, browser,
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
    /// As for `<Route>`.
    #[prop(optional)]
    ssr: SsrMode,
) -> impl MatchNestedRoutes + Clone + Send + 'static
where
    Segments: PossibleRouteMatch + Clone + Send + std::fmt::Debug + 'static,
    Page: Fn() -> View + Send + Sync + 'static,
    View: IntoView + 'static,
{
    let page = ViewFn::from(view);
    let guarded = move || guard(page.clone(), signed_out.clone());
    view! { <Route path view=guarded ssr /> }.into_inner()
}

fn guard(page: ViewFn, signed_out: Option<ViewFn>) -> AnyView {
    let auth = use_auth();
    if untrack(|| auth.user_id()).is_none() {
        if cfg!(feature = "ssr") {
            return view! { <Redirect path=LOGIN_PATH /> }.into_any();
        }
        let here = untrack(|| address_of(&use_location()));
        browser::sign_in(&login_path(Some(&here), false));
        return ().into_any();
    }
    let shown = move || match (auth.user_id(), &signed_out) {
        (Some(_), _) => untrack(|| page.run()),
        (None, Some(signed_out)) => untrack(|| signed_out.run()),
        (None, None) => untrack(|| {
            let options = NavigateOptions { replace: true, ..Default::default() };
            view! { <Redirect path="/" options /> }.into_any()
        }),
    };
    shown.into_any()
}
