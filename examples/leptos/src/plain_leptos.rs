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
    let (ask, go) = (ServerAction::<WhoAmI>::new(), ServerAction::<GoTo>::new());
    view! {
        <h1>"Plain Leptos"</h1>
        <p><a href="/auth/login">"A plain link to the login"</a></p>
        <p><a href="/plain/protected">"A ProtectedRoute"</a></p>
        <ActionForm action=ask><button>"Who am I?"</button></ActionForm>
        <ActionForm action=go>
            <button name="page" value="home">"Go home"</button>
            <button name="page" value="nowhere">"Go nowhere"</button>
        </ActionForm>
        <output>
            {move || ask.value().get().map(|it| it.unwrap_or_else(|error| error.to_string()))}
            {move || go.value().get().and_then(Result::err).map(|error| error.to_string())}
        </output>
    }
}

#[server(endpoint = "who_am_i")]
async fn who_am_i() -> Result<String, ServerFnError> {
    let signed_in: tpu_leptos::auth::SignedIn = leptos_axum::extract().await?;
    Ok(format!("User {}", signed_in.user().user_id))
}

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
