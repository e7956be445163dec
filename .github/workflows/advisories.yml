# A new advisory can appear without any change of ours, so this runs on a schedule.
name: Advisories

on:
  schedule:
    - cron: "17 4 * * 1" # every Monday
  workflow_dispatch:

permissions: {}

concurrency:
  group: ${{ github.workflow }}

env:
  RUSTUP_TOOLCHAIN: "1.95"

jobs:
  advisories:
    name: Look for known vulnerabilities in the crates
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@08c6903cd8c0fde910a37f88322edcfb5dd907a8 # v5.0.0
        with:
          persist-credentials: false
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal
      - run: scripts/check-dependencies advisories
