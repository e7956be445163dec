//! What surrounds every page.

use leptos::{ev, prelude::*};
use leptos_meta::provide_meta_context;
use leptos_router::{components::Router, hooks::use_location};
use tpu_leptos::{AuthError, AuthProvider, use_auth};

use super::LogoutButton;
use crate::{
    Site,
    notice::{Notice, recover, use_notice},
    site::use_text,
};

#[derive(Clone, Copy)]
struct IsHydrated(RwSignal<bool>);

pub(super) fn use_is_hydrated() -> RwSignal<bool> {
    expect_context::<IsHydrated>().0
}

#[component]
pub fn Layout<Page: IntoView + 'static>(
    /// Where the language switch comes back to, if not to the router's page.
    #[prop(optional)]
    address: Option<String>,
    children: TypedChildren<Page>,
) -> impl IntoView {
    provide_meta_context();
    Site::share();
    let (is_hydrated, text, site) = (RwSignal::new(false), use_text(), Site::current());
    provide_context(RwSignal::new(site.notice));
    provide_context(IsHydrated(is_hydrated));
    Effect::new(move || is_hydrated.set(true));
    view! {
        <Router>
            <AuthProvider on_error=move |error| recover(error, &site)>
                <Header address />
                <main id="content" tabindex="-1" data-hydrated=is_hydrated>
                    {children.into_inner()()}
                    <NoticeLine />
                </main>
                <footer>{text.footer}</footer>
            </AuthProvider>
        </Router>
    }
}

#[component]
fn Header(address: Option<String>) -> impl IntoView {
    let (site, text, auth) = (Site::current(), use_text(), use_auth());
    let (path, other) = (use_location().pathname, site.language.other().text());
    let tab = move |href: &'static str, label: &'static str| {
        let current = move || (*path.read() == href).then_some("page");
        view! { <a href=href aria-current=current>{label}</a> }
    };
    let menu = move || {
        view! {
            <nav aria-label=text.sections>
                {tab("/profile", text.profile)} {tab("/sessions", text.devices)}
                <LogoutButton label=text.log_out class="quiet" />
            </nav>
        }
    };
    view! {
        <header>
            <a class="skip" href="#content" rel="external">{text.skip}</a>
            {site.is_demo.then(|| view! { <p class="demo">{text.demo}</p> })}
            <div class="bar">
                <a class="brand" href="/">{text.portal}</a>
                <form class="language" method="post" action="/auth/language">
                    <input
                        type="hidden"
                        name="return_to"
                        value=move || address.clone().unwrap_or_else(|| path.get())
                    />
                    <button class="quiet" name="language" value=other.code lang=other.code>
                        {other.language_name}
                    </button>
                </form>
                {move || auth.user_id().map(|_| menu())}
            </div>
        </header>
    }
}

#[component]
fn NoticeLine() -> impl IntoView {
    let (notice, text, path) = (use_notice(), use_text(), use_location().pathname);
    Effect::new(move |has_run: Option<()>| {
        path.track();
        if has_run.is_some() {
            return notice.set(None);
        }
        let offline = Notice::Failed(AuthError::Offline);
        window_event_listener(ev::offline, move |_| notice.set(Some(offline)));
        window_event_listener(ev::online, move |_| notice.set(None));
    });
    let line = move || {
        notice.get().map(|notice| {
            let class = if matches!(notice, Notice::Failed(_)) {
                "failed"
            } else {
                "said"
            };
            view! { <p class=class>{notice.words(text)}</p> }
        })
    };
    view! { <div class="notice" role="status">{line}</div> }
}
