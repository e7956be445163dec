# shellcheck shell=bash
# Finds or makes a Rust toolchain that can build for wasm.
WASM=wasm32-unknown-unknown
RUST_VERSION=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)

rust_is_recent() {
  local version
  version=$(rustc --version 2>/dev/null | cut -d' ' -f2) || return 1
  printf '%s\n' "$RUST_VERSION" "$version" | sort -C -V
}

# `test` is the last part of the standard library, and Clippy needs it to check tests.
rust_has_wasm() {
  compgen -G "$(rustc --print sysroot)/lib/rustlib/$WASM/lib/libtest-*.rlib" >/dev/null
}

# Debian's compiler comes without the wasm standard library, but with its source.
build_wasm_std() {
  local work=$TOOL_CACHE/wasm-std rustlib host
  rustlib=$(rustc --print sysroot)/lib/rustlib
  host=$(rustc --print host-tuple)
  say "Building the standard library for wasm (about a minute)"
  rm -rf "$work"
  cargo new --quiet --lib --vcs none --name empty "$work"
  (cd "$work" && RUSTC_BOOTSTRAP=1 RUSTFLAGS="-Cembed-bitcode=yes -Zforce-unstable-if-unmarked" \
    cargo build --release --target-dir target --target $WASM -Zbuild-std=std,panic_abort,test)
  local built=$work/target/$WASM/release/deps
  rm "$built"/libempty-*
  as_root "rm -rf $rustlib/$WASM/lib && mkdir -p $rustlib/$WASM/lib $rustlib/$host/bin \
&& ln -sf /usr/bin/lld-22 $rustlib/$host/bin/rust-lld \
&& cp \"$built\"/*.rlib \"$built\"/*.rmeta $rustlib/$WASM/lib"
  rm -rf "$work"
}

use_debian_rust() {
  local tool packages=(rustc-web cargo-web rust-web-src rust-web-clippy rustfmt-web lld-22)
  have apt-get ||
    fail "install Rust $RUST_VERSION or later from https://rustup.rs, then try again"
  dpkg -s "${packages[@]}" >/dev/null 2>&1 || install_packages "${packages[@]}"
  mkdir -p "$TOOL_CACHE/tools/bin"
  for tool in cargo rustc rustdoc rustfmt cargo-fmt cargo-clippy clippy-driver; do
    ln -sf "/usr/bin/$tool" "$TOOL_CACHE/tools/bin/$tool"
  done
  hash -r
  rust_has_wasm || build_wasm_std
}

need_rust() {
  need_commands cc:build-essential
  rust_is_recent && rust_has_wasm && return
  if have rustup; then
    rust_is_recent || fail "this needs Rust $RUST_VERSION or later. Run: rustup update"
    say "Adding the wasm target with rustup"
    rustup target add $WASM && rust_has_wasm && return
    say "rustup could not add it; using Debian's compiler instead"
  fi
  use_debian_rust
}
