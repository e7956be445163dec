import { defineConfig } from "@playwright/test";
import { freePort, pathOf, root } from "./fixtures/processes";

// Workers inherit this, so they all share one emulator.
if (!process.env.TEST_WORKER_INDEX) {
  process.env.TPU_EMULATOR_URL = `http://127.0.0.1:${await freePort()}`;
}
const emulator = new URL(`${process.env.TPU_EMULATOR_URL}`);

export default defineConfig({
  testDir: "tests",
  projects: [
    { name: "everyday", testIgnore: /(release|container|archive)\.spec/ },
    // These need the packaged binary; the flow runs on both builds.
    { name: "release", testMatch: /(release|container|flow)\.spec/ },
    // For scripts/test-archive.
    { name: "archive", testMatch: /archive\.spec/ },
  ],
  fullyParallel: true,
  workers: 2,
  forbidOnly: !!process.env.CI,
  timeout: 90_000,
  expect: { timeout: 15_000 },
  reporter: "list",
  use: {
    locale: "en-GB",
    screenshot: "only-on-failure",
    launchOptions: { executablePath: pathOf("chromium") },
  },
  webServer: {
    command: `./tpu-emulator --listen ${emulator.host}`,
    cwd: `${root}/target/debug`,
    url: emulator.href,
  },
});
