//! The header, the notice line and the footer, which surround every page.

use leptos::{ev, html, prelude::*};
use leptos_meta::provide_meta_context;
use leptos_router::{components::Router, hooks::use_location};
use tpu_leptos::{AuthError, AuthProvider, use_auth};

use super::{LogoutButton, rebuild_on_change};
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
    /// The URL that the language switch returns to. The default is the current page.
    #[prop(optional)]
    address: Option<String>,
    children: TypedChildren<Page>,
) -> impl IntoView {
    provide_meta_context();
    Site::share_with_wasm();
    let site = Site::current();
    let text = use_text();

    let notice = RwSignal::new(site.notice);
    provide_context(notice);

    // Hydration is the step in which the wasm attaches itself to the server's HTML. The footer is
    // the last element, so hydration reaches it only if everything before it has worked.
    let footer = NodeRef::<html::Footer>::new();
    let is_hydrated = RwSignal::new(false);
    provide_context(IsHydrated(is_hydrated));
    Effect::new(move || is_hydrated.set(footer.get().is_some()));

    view! {
        <Router>
            <AuthProvider on_error=move |error| recover(error, &site)>
                <Header address />
                <main id="content" tabindex="-1" data-hydrated=is_hydrated>
                    {children.into_inner()()}
                    <NoticeLine />
                </main>
                <footer node_ref=footer>{text.footer}</footer>
            </AuthProvider>
        </Router>
    }
}

#[component]
fn Header(address: Option<String>) -> impl IntoView {
    let text = use_text();
    let auth = use_auth();

    let is_demo = Site::current().is_demo;
    let demo_banner = is_demo.then(|| view! { <p class="demo">{text.demo}</p> });
    let menu = move || auth.user_id().map(|_| view! { <Menu /> });

    view! {
        <header>
            <a class="skip" href="#content" rel="external">{text.skip}</a>
            {demo_banner}
            <div class="bar">
                <a class="brand" href="/">{text.portal}</a>
                {menu}
                // The switch is last, so it keeps its place when a logout removes the menu. It then
                // cannot get the second click of a double click on "Sign out".
                <LanguageSwitch address />
            </div>
        </header>
    }
}

#[component]
fn LanguageSwitch(address: Option<String>) -> impl IntoView {
    let other = Site::current().language.other().text();
    let current_path = use_location().pathname;
    let return_to = move || address.clone().unwrap_or_else(|| current_path.get());

    view! {
        <form class="language" method="post" action="/auth/language" translate="no">
            <input type="hidden" name="return_to" value=return_to />
            <button class="quiet" name="language" value=other.code lang=other.code>
                {other.language_name}
            </button>
        </form>
    }
}

#[component]
fn Menu() -> impl IntoView {
    let text = use_text();
    view! {
        <nav aria-label=text.sections>
            <MenuLink href="/profile" label=text.profile />
            <MenuLink href="/sessions" label=text.devices />
            <LogoutButton label=text.log_out class="quiet" />
        </nav>
    }
}

#[component]
fn MenuLink(href: &'static str, label: &'static str) -> impl IntoView {
    let current_path = use_location().pathname;
    let aria_current = move || (*current_path.read() == href).then_some("page");
    view! { <a href=href aria-current=aria_current>{label}</a> }
}

#[component]
fn NoticeLine() -> impl IntoView {
    let notice = use_notice();
    let text = use_text();

    // A notice is about one page, so a navigation removes it.
    let current_path = use_location().pathname;
    Effect::new(move |previous_run: Option<()>| {
        current_path.track();
        if previous_run.is_some() {
            notice.set(None);
        }
    });

    Effect::new(move || {
        let offline = Notice::Failed(AuthError::Offline);
        window_event_listener(ev::offline, move |_| notice.set(Some(offline)));
        window_event_listener(ev::online, move |_| notice.set(None));
    });

    let line = rebuild_on_change(move || {
        let Some(notice) = notice.get() else {
            return ().into_any();
        };
        let class = match notice {
            Notice::Failed(_) | Notice::StillWaiting => "failed",
            _ => "done",
        };
        view! { <p class=class>{notice.message(text)}</p> }.into_any()
    });
    view! { <div class="notice" role="status">{line}</div> }
}
