//! The entry point of the portal's wasm.
#![cfg(target_arch = "wasm32")]

/// Makes the server's HTML interactive. Leptos's script calls this once the wasm has loaded.
#[wasm_bindgen::prelude::wasm_bindgen]
pub fn hydrate() {
    // This hook prints a panic's message. Without it, the browser's console says only
    // "unreachable".
    console_error_panic_hook::set_once();
    leptos::mount::hydrate_body(app::App);
}
