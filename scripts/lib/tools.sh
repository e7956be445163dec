# shellcheck shell=bash
# Installs the Leptos build tools into a per-user cache (scripts/env).
CARGO_LEPTOS_VERSION=0.3.11
BINARYEN_VERSION=132
WASM_BINDGEN_VERSION=$(sed -n '/^name = "wasm-bindgen"$/{n;s/version = "\(.*\)"/\1/p;}' Cargo.lock)

# Takes a prebuilt tool if cargo-binstall is there, else builds it, trading its speed for build time.
install_tool() {
  local crate=$1
  shift
  say "Installing $crate into $TOOL_CACHE (once; it takes minutes)"
  if have cargo-binstall && cargo binstall --no-confirm --root "$TOOL_CACHE/tools" "$crate"; then
    return
  fi
  CARGO_PROFILE_RELEASE_OPT_LEVEL=0 CARGO_PROFILE_RELEASE_LTO=off \
    CARGO_PROFILE_RELEASE_CODEGEN_UNITS=16 cargo install --root "$TOOL_CACHE/tools" "$crate" "$@"
}

need_cargo_leptos() {
  # One of its locked dependencies asks for a later Rust than it needs.
  have cargo-leptos ||
    install_tool "cargo-leptos@$CARGO_LEPTOS_VERSION" --locked --ignore-rust-version --features no_downloads
}

need_wasm_bindgen() {
  [ "$(wasm-bindgen --version 2>/dev/null)" = "wasm-bindgen $WASM_BINDGEN_VERSION" ] ||
    install_tool "wasm-bindgen-cli@$WASM_BINDGEN_VERSION" --bin wasm-bindgen
}

need_wasm_opt() {
  [[ $(wasm-opt --version 2>/dev/null) =~ version\ ([0-9]+) && ${BASH_REMATCH[1]} -ge $BINARYEN_VERSION ]] && return
  say "Installing wasm-opt into $TOOL_CACHE"
  npm install --prefix "$TOOL_CACHE/npm" "binaryen@$BINARYEN_VERSION"
}
