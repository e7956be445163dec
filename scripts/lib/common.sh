# shellcheck shell=bash
# Sourced first by every script: strict mode, the project root, the tools, and system packages.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/../.."
# shellcheck source=scripts/env
. scripts/env

say() { printf '\n==> %s\n' "$*" >&2; }
warn() { printf 'warning: %s\n' "$*" >&2; }
have() { command -v "$1" >/dev/null; }
fail() {
  printf 'error: %s\n' "$*" >&2
  exit 1
}

# Runs a command line that changes the system: as root or on GitHub at once, otherwise only after asking.
as_root() {
  local command=$1 answer=
  if [ "$(id -u)" = 0 ]; then
    sh -c "$command"
    return
  fi
  if [ -n "${GITHUB_ACTIONS:-}" ]; then
    answer=yes
  elif [ -t 0 ] && have sudo; then
    read -r -p "Run this with sudo?"$'\n'"  $command"$'\n'"[y/N] " answer
  fi
  [[ $answer == [yY]* ]] || fail "run this, then try again:"$'\n'"  sudo sh -c '$command'"
  sudo sh -c "$command"
}

install_packages() {
  [ $# -gt 0 ] || return 0
  have apt-get || fail "install your system's equivalents of these Debian packages, then try again: $*"
  say "Installing system packages: $*"
  as_root "apt-get update -q && apt-get install -q -y --no-install-recommends $*"
}

# Takes COMMAND:PACKAGE pairs and installs the packages whose command is missing.
need_commands() {
  local pair missing=()
  for pair in "$@"; do
    PATH=$PATH:/usr/sbin have "${pair%%:*}" || missing+=("${pair#*:}")
  done
  install_packages ${missing[@]+"${missing[@]}"}
}

# Installs a folder's npm packages unless they are newer than its lock file.
need_node_modules() {
  [ "$1/node_modules/.package-lock.json" -nt "$1/package-lock.json" ] && return
  say "Installing npm packages in $1"
  npm ci --prefix "$1"
}

# Makes a virtual environment with a file's packages, unless it is newer than the files beside it.
need_python_packages() {
  local venv=$1 requirements=$2
  [ -e "$venv/installed" ] && [ -z "$(find "${requirements%/*}"/requirements*.txt -newer "$venv/installed")" ] && return
  python3 -c 'import ensurepip' 2>/dev/null || install_packages python3-venv
  say "Installing Python packages in $venv"
  python3 -m venv "$venv"
  "$venv/bin/pip" install --quiet --requirement "$requirements"
  touch "$venv/installed"
}

# From below the ephemeral range, so that no other socket takes it meanwhile.
free_port() {
  local port=$((20000 + RANDOM % 400))
  while (: <"/dev/tcp/127.0.0.1/$port") 2>/dev/null; do port=$((port + 1)); done
  echo "$port"
}

version() { sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml; }

# The Cargo profile of the binary to package. scripts/test-release chooses a quicker one.
RELEASE_PROFILE=${RELEASE_PROFILE:-release}

binary_of() {
  case $1 in
    "") echo "target/$RELEASE_PROFILE/tpu-portal" ;;
    *-windows-*) echo "target/$1/$RELEASE_PROFILE/tpu-portal.exe" ;;
    *) echo "target/$1/$RELEASE_PROFILE/tpu-portal" ;;
  esac
}

archive_of() {
  local folder=dist extension=tar.gz
  # An archive that was made for a test stays out of dist/, so that nobody deploys it.
  [ "$RELEASE_PROFILE" = release ] || folder=target/dist
  [[ $1 != *-windows-* ]] || extension=zip
  echo "$folder/tpu-portal-$(version)-$1.$extension"
}

sha256() { if have sha256sum; then sha256sum "$@"; else shasum -a 256 "$@"; fi; }
