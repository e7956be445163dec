import { defineConfig } from "@playwright/test";

export default defineConfig({
  testDir: "tests",
  use: {
    baseURL: "http://localhost:3000",
    // Set CHROMIUM to a browser's path to use that browser in place of Playwright's own.
    launchOptions: { executablePath: process.env.CHROMIUM },
  },
});
