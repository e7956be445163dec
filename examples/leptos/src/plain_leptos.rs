//! Leptos's own tools work too: a plain link, `ProtectedRoute`, an axum extractor, and forms.
//! An app needs nothing from this file.

use leptos::prelude::*;
use leptos_router::{
    MatchNestedRoutes,
    any_nested_route::IntoAnyNestedRoute,
    components::{Outlet, ParentRoute, ProtectedRoute, Route},
    path,
};
use tpu_leptos::use_auth;

#[component(transparent)]
pub fn PlainLeptosRoutes() -> impl MatchNestedRoutes + Clone {
    view! {
        <ParentRoute path=path!("plain") view=Outlet>
            <Route path=path!("") view=PlainPage />
            <ProtectedRoute
                path=path!("protected")
                view=|| view! { <h1>"A protected page"</h1> }
                condition=|| Some(use_auth().user_id().is_some())
                redirect_path=|| "/auth/login"
            />
        </ParentRoute>
    }
    .into_inner()
    .into_any_nested_route()
}

#[component]
fn PlainPage() -> impl IntoView {
    let who_am_i = ServerAction::<WhoAmI>::new();
    let go_to = ServerAction::<GoTo>::new();

    let identity = move || match who_am_i.value().get()? {
        Ok(identity) => Some(identity),
        Err(error) => Some(error.to_string()),
    };
    let navigation_error = move || {
        let error = go_to.value().get()?.err()?;
        Some(error.to_string())
    };

    view! {
        <h1>"Plain Leptos"</h1>
        <p><a href="/auth/login">"A plain link to the login"</a></p>
        <p><a href="/plain/protected">"A ProtectedRoute"</a></p>
        <ActionForm action=who_am_i><button>"Who am I?"</button></ActionForm>
        <ActionForm action=go_to>
            <input type="hidden" name="page" value="home" />
            <button>"Go home"</button>
        </ActionForm>
        <ActionForm action=go_to>
            <input type="hidden" name="page" value="nowhere" />
            <button>"Go nowhere"</button>
        </ActionForm>
        <output>{identity} {navigation_error}</output>
    }
}

#[server(endpoint = "who_am_i")]
async fn who_am_i() -> Result<String, ServerFnError> {
    let signed_in: tpu_leptos::auth::SignedIn = leptos_axum::extract().await?;
    Ok(format!("User {}", signed_in.user().user_id))
}

/// Shows that a server function can still set a header, fail and redirect, as in any Leptos app.
#[server(endpoint = "go_to")]
async fn go_to(page: String) -> Result<(), ServerFnError> {
    let response = expect_context::<leptos_axum::ResponseOptions>();
    response.insert_header("x-example".parse()?, "set by a server function".parse()?);

    if page != "home" {
        return Err(ServerFnError::new("there is no such page"));
    }
    leptos_axum::redirect("/");
    Ok(())
}
