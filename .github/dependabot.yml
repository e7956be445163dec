# Each ecosystem gets one pull request a month for its small updates. An update waits a week after
# its release, because a broken or hijacked version is usually withdrawn by then.
version: 2

updates:
  - package-ecosystem: cargo
    directories: [/, /examples/leptos]
    schedule:
      interval: monthly
    cooldown:
      default-days: 7
    groups:
      # The wasm's library and the tool that processes the wasm must have the same version.
      wasm-bindgen:
        patterns: [wasm-bindgen*, js-sys, web-sys]
      crates:
        update-types: [minor, patch]
    ignore:
      # An app must use the same version of these as our crates, so a new one is a breaking release.
      - dependency-name: leptos*
        versions: [">= 0.9"]
      - dependency-name: metrics
        versions: [">= 0.25"]

  - package-ecosystem: npm
    directories: [/end2end, /examples/flask/tests, /examples/spa, /tools/bench/peers]
    schedule:
      interval: monthly
    cooldown:
      default-days: 7
    groups:
      npm:
        update-types: [minor, patch]
    ignore:
      # The types are those of the oldest Node.js that we support.
      - dependency-name: "@types/node"
        update-types: ["version-update:semver-major"]

  - package-ecosystem: pip
    directories: [/.ci, /examples/django, /examples/flask, /examples/spa]
    schedule:
      interval: monthly
    cooldown:
      default-days: 7
    groups:
      python:
        update-types: [minor, patch]
    ignore:
      # Django 6 needs Python 3.12, which Debian 12 lacks.
      - dependency-name: django
        versions: [">= 6"]

  - package-ecosystem: github-actions
    directory: /
    schedule:
      interval: monthly
    cooldown:
      default-days: 7
    groups:
      actions:
        patterns: ["*"]
