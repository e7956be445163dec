//! The entry point of the portal's wasm.
#![cfg(target_arch = "wasm32")]

/// Makes the server's HTML interactive. Leptos's script calls this once the wasm has loaded.
#[wasm_bindgen::prelude::wasm_bindgen]
pub fn hydrate() {
    // Without this hook, the console says only "unreachable" after a panic.
    console_error_panic_hook::set_once();
    leptos::mount::hydrate_body(app::App);
}
