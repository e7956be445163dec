// Installs Playwright and its browser, so that `npm test` is the only command, in any shell.
import { execSync } from "node:child_process";
import { existsSync } from "node:fs";

if (!existsSync("node_modules/@playwright/test")) {
  execSync("npm ci --no-audit --no-fund", { stdio: "inherit" });
}
// CHROMIUM names a browser that you have already.
if (!process.env.CHROMIUM) {
  execSync("npx playwright install chromium-headless-shell", { stdio: "inherit" });
}
