# shellcheck shell=bash
# Finds each tool on PATH, or installs it into a per-user cache (see scripts/env).
ACTIONLINT_VERSION=1.7.12
BINARYEN_VERSION=132
CARGO_BUNDLE_LICENSES_VERSION=5.0.0
CARGO_DENY_VERSION=0.19.0
CARGO_LEPTOS_VERSION=0.3.11
ESBUILD_VERSION=0.28.2
OAUTH2_PROXY_VERSION=7.15.1
WASM_BINDGEN_VERSION=$(sed -n '/^name = "wasm-bindgen"$/{n;s/version = "\(.*\)"/\1/p;}' Cargo.lock)

# Compiles a tool without optimisation, because its build takes longer than all its runs.
compile_tool() {
  CARGO_PROFILE_RELEASE_OPT_LEVEL=0 CARGO_PROFILE_RELEASE_LTO=off \
    CARGO_PROFILE_RELEASE_CODEGEN_UNITS=16 cargo install --root "$TOOL_CACHE/tools" "$@"
}

# install_crate NAME@VERSION [OPTION...]: takes a prebuilt tool if cargo-binstall is there.
# Otherwise it compiles the tool, with the dependencies of the tool's own lock file.
install_crate() {
  local crate=$1
  say "Installing $crate into $TOOL_CACHE (once; it takes minutes)"
  if have cargo-binstall && cargo binstall --locked --no-confirm --root "$TOOL_CACHE/tools" "$crate"; then
    return
  fi
  compile_tool --locked "$@"
}

# install_from_conda_forge NAME VERSION: fails if micromamba is missing, or cannot get the program.
install_from_conda_forge() {
  local name=$1 version=$2
  local prefix=$TOOL_CACHE/conda/$name
  have micromamba || return 1

  say "Installing $name $version from conda-forge into $TOOL_CACHE"
  micromamba create --yes --quiet --prefix "$prefix" --override-channels --channel conda-forge \
    "$name=$version" || return 1
  mkdir -p "$TOOL_CACHE/tools/bin"
  ln -sf "$prefix/bin/$name" "$TOOL_CACHE/tools/bin/$name"
}

# install_from_archive NAME URL: takes the program from a .tar.gz that its makers publish.
install_from_archive() {
  local name=$1 url=$2
  local folder=$TOOL_CACHE/downloads/$name
  need_commands curl:curl

  say "Installing $name from $url into $TOOL_CACHE"
  rm -rf "$folder"
  mkdir -p "$folder" "$TOOL_CACHE/tools/bin"
  curl --fail --silent --show-error --location "$url" | tar -xzf - -C "$folder" ||
    fail "could not download $name; put it on PATH, then try again"
  ln -sf "$(find "$folder" -type f -name "$name")" "$TOOL_CACHE/tools/bin/$name"
}

install_from_npm() {
  need_commands npm:npm
  say "Installing $1 into $TOOL_CACHE"
  npm install --prefix "$TOOL_CACHE/npm" "$1"
}

# This machine's processor, as the releases of Go programs name it.
go_architecture() {
  case $(uname -m) in
    x86_64) echo amd64 ;;
    aarch64) echo arm64 ;;
    *) uname -m ;;
  esac
}

need_actionlint() {
  local version=$ACTIONLINT_VERSION
  local releases=https://github.com/rhysd/actionlint/releases/download
  have actionlint ||
    install_from_conda_forge actionlint $version ||
    install_from_archive actionlint "$releases/v$version/actionlint_${version}_linux_$(go_architecture).tar.gz"
}

need_oauth2_proxy() {
  local version=$OAUTH2_PROXY_VERSION
  local releases=https://github.com/oauth2-proxy/oauth2-proxy/releases/download
  have oauth2-proxy ||
    install_from_conda_forge oauth2-proxy $version ||
    install_from_archive oauth2-proxy "$releases/v$version/oauth2-proxy-v$version.linux-$(go_architecture).tar.gz"
}

need_cargo_deny() {
  have cargo-deny ||
    install_from_conda_forge cargo-deny $CARGO_DENY_VERSION ||
    install_crate "cargo-deny@$CARGO_DENY_VERSION"
}

need_cargo_bundle_licenses() {
  have cargo-bundle-licenses || install_crate "cargo-bundle-licenses@$CARGO_BUNDLE_LICENSES_VERSION"
}

need_cargo_leptos() {
  # One of its locked dependencies asks for a later Rust than it needs.
  have cargo-leptos ||
    install_crate "cargo-leptos@$CARGO_LEPTOS_VERSION" --ignore-rust-version --features no_downloads
}

need_wasm_bindgen() {
  local crate=wasm-bindgen-cli@$WASM_BINDGEN_VERSION
  [ "$(wasm-bindgen --version 2>/dev/null)" = "wasm-bindgen $WASM_BINDGEN_VERSION" ] && return
  install_crate "$crate" --bin wasm-bindgen && return

  # The tool must have the exact version of the library, so an older one is no way out when a
  # mirror of crates.io lacks a crate of its lock file.
  warn "$crate did not install with its lock file; trying the newest compatible dependencies"
  compile_tool "$crate" --bin wasm-bindgen
}

need_wasm_opt() {
  [[ $(wasm-opt --version 2>/dev/null) =~ version\ ([0-9]+) && ${BASH_REMATCH[1]} -ge $BINARYEN_VERSION ]] && return
  install_from_npm "binaryen@$BINARYEN_VERSION.0.0"
}

need_esbuild() {
  have esbuild || install_from_npm "esbuild@$ESBUILD_VERSION"
}
