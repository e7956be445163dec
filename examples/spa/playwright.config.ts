import { delimiter, resolve } from "node:path";
import { defineConfig } from "@playwright/test";

// The tests use ports of their own, so that your dev servers can keep running.
const site = "http://localhost:5174";
const portal = "127.0.0.1:3174";
const api = "127.0.0.1:8174";
// The page is built into a folder of its own, so that the tests leave your `dist` alone.
const pageOptions = "--mode test --outDir data/test-page";

// Settings from your shell must not change the demo that the tests start.
for (const name of Object.keys(process.env)) {
  if (/^(PORTAL|TPU)_/.test(name)) delete process.env[name];
}
process.env.TPU_EMULATOR_URL = "http://127.0.0.1:4174";

// tpu-portal is in the unpacked archive, in a checkout after `cargo run`, or on PATH.
const path = [resolve("../.."), resolve("../../target/debug"), process.env.PATH].join(delimiter);

export default defineConfig({
  testDir: "tests",
  fullyParallel: true,
  use: { baseURL: site, launchOptions: { executablePath: process.env.CHROMIUM } },
  projects: [
    { name: "setup", testMatch: /\.setup\.ts/ },
    { name: "chromium", dependencies: ["setup"] },
  ],
  webServer: [
    {
      command: `tpu-portal demo --url ${site} --emulator-port 4174`,
      env: { PATH: path, PORTAL_LISTEN: portal, RUST_LOG: "warn" },
      url: `http://${portal}/readyz`,
    },
    {
      command: "npm run api -- --port 8174 --log-level warning",
      env: {
        APP_URL: site,
        PORTAL_ADDRESS: `http://${portal}`,
        ADMINS: "1004", // petrova
        DATABASE: "data/test.db",
      },
      url: `http://${api}/api/user-count`,
      timeout: 180_000,
    },
    {
      // The tests get the built page, as your users do. Vite would refuse a second dev server.
      command: `npx vite build ${pageOptions} && npx vite preview ${pageOptions} --port 5174`,
      env: { API_ADDRESS: `http://${api}`, PORTAL_ADDRESS: `http://${portal}` },
      url: site,
    },
  ],
});
