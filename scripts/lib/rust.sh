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
  local found=("$(rustc --print target-libdir --target $WASM)"/libtest-*.rlib)
  [ -e "${found[0]}" ]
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
  # Elsewhere the linker has another name, and rustup has seen to it.
  if have apt-get; then need_commands cc:build-essential; fi
  rust_is_recent && rust_has_wasm && return
  if have rustup; then
    rust_is_recent || fail "this needs Rust $RUST_VERSION or later. Run: rustup update"
    say "Adding the wasm target with rustup"
    rustup target add $WASM && rust_has_wasm && return
    say "rustup could not add it; using Debian's compiler instead"
  fi
  use_debian_rust
}

# bind_wasm CRATE FOLDER NAME: makes NAME.wasm and NAME.js from the crate's module in target/front.
bind_wasm() {
  local module=target/front/$WASM/wasm-release/$1.wasm folder=$2 name=$3
  cargo run --locked --quiet --package bind-wasm -- "$module" "$folder" "$name"
  mv "$folder/${name}_bg.wasm" "$folder/$name.wasm"
}

# `cargo build --release` with link-time optimisation and one codegen unit, for a faster and
# smaller binary. Cargo.toml leaves them out, because they would slow down `cargo run --release`.
build_optimised() {
  CARGO_PROFILE_RELEASE_LTO=fat CARGO_PROFILE_RELEASE_CODEGEN_UNITS=1 \
    cargo build --locked --profile "$RELEASE_PROFILE" "$@"
}

# Builds target/release/bench. Naming the portal too gives the shared dependencies the features
# that they have in scripts/build, so they are not compiled again.
build_bench() {
  build_optimised --package tpu-portal --package bench --bin bench
}

# Installs the standard library and the C compiler for another target.
need_target() {
  local libraries
  libraries=$(rustc --print target-libdir --target "$1" 2>/dev/null) ||
    fail "Rust knows no target $1. Try x86_64-unknown-linux-musl or x86_64-pc-windows-gnu"
  [ -d "$libraries" ] || rustup target add "$1"
  case $1 in
    *-linux-musl)
      need_commands musl-gcc:musl-tools
      # The cc crate tries this name by itself on x86-64 only.
      if [ "$(uname -m)" = aarch64 ]; then export CC_aarch64_unknown_linux_musl=musl-gcc; fi
      ;;
    x86_64-pc-windows-gnu) need_commands x86_64-w64-mingw32-gcc:gcc-mingw-w64-x86-64-posix nasm:nasm ;;
  esac
}
