# shellcheck shell=bash
# Copies the notices that cargo-bundle-licenses does not collect.

# copy_unusual_license_files CRATES_YAML FOLDER: the tool reads only the files of the usual names
# at the top of a crate. This copies the others, among them those of bundled C code.
copy_unusual_license_files() {
  local crates_yaml=$1 destination=$2
  local listed_crates manifest crate_folder crate file
  listed_crates=$(awk '/^- package_name:/ { name = $3 } /^  package_version:/ { print name "-" $2 }' "$crates_yaml")

  cargo metadata --locked --format-version 1 | grep -o '"manifest_path":"[^"]*"' | cut -d'"' -f4 |
    while read -r manifest; do
      crate_folder=${manifest%/*}
      crate=${crate_folder##*/}
      grep -qxF "$crate" <<<"$listed_crates" || continue

      unusual_license_files "$crate_folder" | while read -r file; do
        mkdir -p "$(dirname "$destination/$crate/$file")"
        cp "$crate_folder/$file" "$destination/$crate/$file"
      done
    done
}

# Prints their paths inside a crate's folder.
unusual_license_files() (
  cd "$1" || exit
  find . -type f \
    \( -iname 'licen[cs]e*' -o -ipath './licenses/*' -o -iname 'notice*' -o -iname 'copyright*' \) \
    ! -name '*.rs' ! -ipath ./license ! -ipath ./license.md ! -ipath ./license.txt \
    ! -ipath './license?mit*' ! -ipath './license?apache*'
)

# copy_rust_notice FOLDER: the notice of the standard library, from rustup's or Debian's compiler.
copy_rust_notice() {
  local destination=$1 notice
  notice=$(rustc --print sysroot)/share/doc/rust/COPYRIGHT-library.html
  if [ -e "$notice" ]; then
    mkdir -p "$destination"
    cp "$notice" "$destination/rust-standard-library.html"
  else
    copy_debian_notices "$destination" rustc-web
  fi
}

# copy_debian_notices FOLDER PACKAGE...: other systems keep their notices elsewhere, and there
# this only warns.
copy_debian_notices() {
  local destination=$1 package notice
  shift
  mkdir -p "$destination"
  for package in "$@"; do
    notice=/usr/share/doc/$package/copyright
    if [ -e "$notice" ]; then
      cp "$notice" "$destination/$package.txt"
    else
      warn "there is no $notice; add that notice before you give this build to others"
    fi
  done

  # Debian's notices point to these files for the longer licences.
  if [ -d /usr/share/common-licenses ]; then cp -RL /usr/share/common-licenses "$destination"; fi
}
