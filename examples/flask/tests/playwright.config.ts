import { existsSync, readFileSync } from "node:fs";
import { delimiter, resolve } from "node:path";
import { defineConfig } from "@playwright/test";

// The tests use ports of their own, so that your dev servers can keep running.
const appUrl = "http://localhost:8175";
const emulatorUrl = "http://127.0.0.1:4175";

// For your own app, change these two, and the fields in sign-in.spec.ts. Rename the settings as
// your app needs. The two with API in their names are only for TPU's REST API.
// The command runs in the folder above this one.
const appCommand = "node venv.mjs requirements.txt flask run --port 8175";
const appSettings = {
  APP_URL: appUrl,
  TPU_OAUTH_URL: emulatorUrl,
  TPU_API_URL: `${emulatorUrl}/v2`,
  TPU_CLIENT_ID: "demo",
  TPU_CLIENT_SECRET: "demo-secret",
  TPU_API_KEY: "demo-api-key",
};

process.env.TPU_EMULATOR_URL = emulatorUrl;

// tpu-portal is in the unpacked archive, in a checkout after `cargo run`, or on PATH.
const path = [resolve("../../.."), resolve("../../../target/debug"), process.env.PATH];
const emulatorCommand = `tpu-portal emulator --listen ${new URL(emulatorUrl).host} --config emulator.toml`;

// Both servers print a line for each request, which would bury the results. So they write to files.
const emulatorLog = resolve("emulator.log");
const appLog = resolve("app.log");

function reportLogs(): void {
  const log = existsSync(emulatorLog) ? readFileSync(emulatorLog, "utf8") : "";
  const hasStarted = log.includes("is listening");
  if (log && !hasStarted) console.log(`The emulator did not start:\n${log}`);

  for (const warning of log.match(/^warning: .*/gm) ?? []) console.log(`Emulator's ${warning}\n`);
  console.log(`The servers' output is in ${appLog} and ${emulatorLog}.`);
}

const isMainProcess = process.env.TEST_WORKER_INDEX === undefined;
if (isMainProcess) process.once("exit", reportLogs);

export default defineConfig({
  // The checks mostly wait, so this suits a small computer too.
  workers: 3,
  reporter: "list",
  use: { baseURL: appUrl, launchOptions: { executablePath: process.env.CHROMIUM } },
  webServer: [
    {
      command: `${emulatorCommand} > "${emulatorLog}" 2>&1`,
      env: { PATH: path.join(delimiter) },
      url: emulatorUrl,
    },
    {
      command: `${appCommand} > "${appLog}" 2>&1`,
      cwd: "..",
      env: appSettings,
      port: Number(new URL(appUrl).port),
      // The first start may have to install packages.
      timeout: 180_000,
    },
  ],
});
