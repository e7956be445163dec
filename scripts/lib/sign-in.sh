# shellcheck shell=bash
# Signs in at the emulator's form, and expects some text on the page that it lands on.
# It leaves its files in the current folder.
expect_sign_in() {
  local page=$1 expected=$2 form
  local browser=(curl --silent --show-error --fail --location --noproxy '*' -b cookies.txt -c cookies.txt)
  rm -f cookies.txt
  form=$("${browser[@]}" --retry 30 --retry-delay 1 --retry-all-errors --no-show-error -o page.html -w '%{url_effective}' "$page")
  "${browser[@]}" -d login=kim -d password=demo -o page.html "$form"
  grep -q "$expected" page.html || fail "$page does not show '$expected'"
  echo "signed in at $page"
}

# Signs in to the portal's demo at this address, and expects a profile page that loads the wasm.
expect_demo_sign_in() {
  expect_sign_in "$1/profile" kim@example.edu
  grep -q tpu-portal.wasm page.html || fail "the page loads no wasm"
}
