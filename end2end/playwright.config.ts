import { defineConfig } from "@playwright/test";
import { freePort, pathOf, root } from "./fixtures/processes";

// Workers inherit this, so they all share one emulator.
if (!process.env.TEST_WORKER_INDEX) {
  process.env.TPU_EMULATOR_URL = `http://127.0.0.1:${await freePort()}`;
}
const emulator = new URL(`${process.env.TPU_EMULATOR_URL}`);
// scripts/test-container makes no debug build, so it names the emulator inside the portal.
const emulatorCommand = process.env.EMULATOR_COMMAND ?? "target/debug/tpu-emulator";

export default defineConfig({
  testDir: "tests",
  projects: [
    {
      name: "everyday",
      testIgnore: /(release|container|archive|archive-contents)\.spec/,
      // This build of Chromium has no windows, so a test takes less than half the time.
      use: { launchOptions: { executablePath: pathOf("chromium-headless-shell", "chromium") } },
    },
    // These need the packaged binary; the flow runs on both builds.
    { name: "release", testMatch: /(release|archive-contents|flow)\.spec/ },
    // For scripts/test-container.
    { name: "container", testMatch: /container\.spec/ },
    // For scripts/test-archive.
    { name: "archive", testMatch: /(archive|archive-contents)\.spec/ },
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
    command: `${emulatorCommand} --listen ${emulator.host} --quiet`,
    cwd: root,
    url: emulator.href,
  },
});
