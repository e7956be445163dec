// Keeps docs/tutorial.md true. Its code must be that of examples/leptos, its `.env` must work, and
// its Playwright tests must pass on that app and fail on a broken one.
import { spawn } from "node:child_process";
import { cpSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { createServer, request as forward } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import type { JSONReport } from "@playwright/test/reporter";
import { startExample } from "../fixtures/example";
import { expect, test } from "../fixtures/portal";
import { freePort, pathOf, root, type Servers } from "../fixtures/processes";
import { emulatorUrl, signIn } from "../fixtures/tpu";

test.use({ baseURL: undefined });

const TUTORIAL_APP_URL = "http://localhost:3000";
const TUTORIAL_EMULATOR_URL = "http://127.0.0.1:4000";

interface Block {
  language: string;
  code: string;
  /** The file in examples/leptos that a `<!-- from … -->` line above the block names. */
  file?: string;
}

function read(path: string): string {
  return readFileSync(join(root, path), "utf8");
}

function tutorialBlocks(): Block[] {
  const block = /^(?:<!-- from examples\/leptos\/(\S+) -->\n)? *```(\w*)\n(.*?)^ *```$/gms;
  const matches = read("docs/tutorial.md").matchAll(block);
  return [...matches].map(([, file, language, code]) => ({ file, language, code }));
}

function codeShownOf(file: string): string[] {
  const blocks = tutorialBlocks().filter((block) => block.file === file);
  return blocks.map((block) => block.code);
}

/** Returns the lines that are not empty, without their indentation. */
function linesOf(code: string): string[] {
  const lines = code.split("\n").map((line) => line.trim());
  return lines.filter((line) => line !== "");
}

/** Tells whether `whole` has all lines of `part` in order. Later steps add the lines between. */
function hasInOrder(whole: string[], part: string[]): boolean {
  let found = 0;
  for (const line of whole) {
    if (line === part[found]) found++;
  }
  return found === part.length;
}

test.describe("the tutorial's code", () => {
  test("each block comes from the example's file that it names", () => {
    const languages = ["rust", "toml", "ts"];
    const blocks = tutorialBlocks().filter((block) => languages.includes(block.language));
    expect(blocks.length).toBeGreaterThan(0);

    for (const { file, code } of blocks) {
      expect(file, `This block names no file:\n${code}`).toBeDefined();
      const source = linesOf(read(`examples/leptos/${file}`));
      expect.soft(hasInOrder(source, linesOf(code)), `${file} lacks:\n${code}`).toBe(true);
    }
  });

  test("the files that the reader writes whole are shown whole", () => {
    for (const file of [
      "src/main.rs",
      "src/admin.rs",
      "src/group.rs",
      "end2end/playwright.config.ts",
      "end2end/tests/sign-in.spec.ts",
    ]) {
      expect.soft(codeShownOf(file), file).toEqual([read(`examples/leptos/${file}`)]);
    }
  });

  test("the edits to Cargo.toml have every feature of the example", () => {
    const features = read("examples/leptos/Cargo.toml").match(/^\[features\].*?\n(?=\n)/ms);
    expect(codeShownOf("Cargo.toml")).toContain(features?.[0]);
  });
});

/** Starts the example with no settings of sign-in but the tutorial's `.env`, on other ports. */
async function startWithTutorialSettings(servers: Servers): Promise<string> {
  const port = await freePort();
  const url = `http://localhost:${port}`;

  const envBlock = tutorialBlocks().find((block) => block.code.startsWith("TPU_OAUTH_URL="));
  if (!envBlock?.code.includes(TUTORIAL_EMULATOR_URL)) {
    throw new Error("The tutorial has no .env that names the emulator.");
  }
  const settings = envBlock.code
    .replaceAll(TUTORIAL_EMULATOR_URL, emulatorUrl)
    .replace(TUTORIAL_APP_URL, url);
  writeFileSync(join(servers.folder, ".env"), settings);

  await servers.start(port, [`${root}/target/debug/example-leptos`], {
    LEPTOS_OUTPUT_NAME: "example-leptos",
    LEPTOS_SITE_ROOT: `${root}/target/example-site`,
    LEPTOS_SITE_ADDR: `127.0.0.1:${port}`,
  });
  return url;
}

/** Sets up an `end2end` folder as the tutorial does, runs it, and returns each test's status. */
async function runTutorialTests(servers: Servers, appUrl: string): Promise<Record<string, string>> {
  const folder = join(servers.folder, "end2end");
  cpSync(`${root}/examples/leptos/end2end`, folder, { recursive: true });
  cpSync(`${root}/end2end/fixtures/tpu.ts`, join(folder, "tests/tpu.ts"));
  symlinkSync(`${root}/end2end/node_modules`, join(folder, "node_modules"));

  const config = read("examples/leptos/end2end/playwright.config.ts");
  expect(config).toContain(TUTORIAL_APP_URL);
  writeFileSync(join(folder, "playwright.config.ts"), config.replace(TUTORIAL_APP_URL, appUrl));

  const playwright = spawn("node_modules/.bin/playwright", ["test", "--reporter", "json"], {
    cwd: folder,
    env: {
      PATH: process.env.PATH,
      HOME: servers.folder,
      CHROMIUM: pathOf("chromium"),
      TPU_EMULATOR_URL: emulatorUrl,
    },
    stdio: ["ignore", "pipe", "inherit"],
  });
  const output = await text(playwright.stdout);
  await test.info().attach("report.json", { body: output, contentType: "application/json" });

  const report: JSONReport = JSON.parse(output);
  expect(report.errors).toEqual([]);
  const specs = report.suites.flatMap((suite) => suite.specs);
  return Object.fromEntries(specs.map((spec) => [spec.title, spec.ok ? "passed" : "failed"]));
}

/** The example behind a proxy that breaks its guards. */
class BrokenApp {
  url = "";
  /** Once this is set, every request for a page or its data gets these cookies in place of its own. */
  cookie?: string;

  async start(servers: Servers): Promise<void> {
    let exampleUrl = "";
    const proxy = createServer((request, response) => {
      const headers = { ...request.headers };
      const isSigningIn = request.url?.startsWith("/auth/");
      if (this.cookie && !isSigningIn) headers.cookie = this.cookie;

      const options = { method: request.method, path: request.url, headers, family: 4 };
      const upstream = forward(exampleUrl, options, (reply) => {
        response.writeHead(reply.statusCode ?? 502, reply.headers);
        reply.pipe(response);
      });
      upstream.on("error", () => response.destroy());
      request.pipe(upstream);
    });

    this.url = `http://localhost:${await servers.serve(proxy)}`;
    exampleUrl = await startExample(servers, { PORTAL_URL: this.url });
  }
}

test("each step of the tutorial shows what it promises", async ({ page, servers, watch }) => {
  // For a page of JSON the browser asks for /favicon.ico, which only the template has.
  watch.allow(404);
  const app = await startWithTutorialSettings(servers);
  const click = (name: string) => page.getByText(name, { exact: true }).click();
  const submitFormAs = async (login: string) => {
    await page.getByLabel("Login").fill(login);
    await page.getByLabel("Password").fill("demo");
    await page.keyboard.press("Enter");
  };
  const expectPromised = async (words: string) => {
    expect(read("docs/tutorial.md")).toContain(words);
    await expect(page.locator("body")).toContainText(words);
  };

  await page.goto(`${app}/auth/login?return_to=/auth/me`);
  await submitFormAs("ivanov");
  await expectPromised('"user_id":1001');

  await page.goto(app);
  await expectPromised("Hello, Иванов Иван Иванович");
  await click("Sign out");
  await expectPromised("Sign in");

  await click("The private page");
  await submitFormAs("ivanov");
  await expectPromised("Locker 1");

  await page.goto(app);
  await click("The admin page");
  await expectPromised("This page is for admins");
  await page.goBack();
  await click("Sign out");
  await expectPromised("Sign in");
  await click("The admin page");
  await submitFormAs("petrova");
  await expectPromised("Door code 7305");

  await page.goto(app);
  await click("Sign out");
  await expectPromised("Sign in");
  await click("Your group");
  await submitFormAs("ivanov");
  await expectPromised("Group 8К41");
});

test.describe("the tutorial's tests", () => {
  // Each of these waits for a whole run of Playwright.
  test.slow();

  test("pass on the example", async ({ servers }) => {
    const app = await startWithTutorialSettings(servers);

    expect(await runTutorialTests(servers, app)).toEqual({
      "the private page opens only after a sign-in": "passed",
      "a student cannot open the admin page": "passed",
      "a student cannot get the door code": "passed",
      "the admin sees the door code": "passed",
    });
  });

  // Between them, these two cases make every test fail.
  const outcomesIfEveryoneIs = {
    petrova: {
      "the private page opens only after a sign-in": "failed",
      "a student cannot open the admin page": "failed",
      "a student cannot get the door code": "failed",
      "the admin sees the door code": "passed",
    },
    ivanov: {
      "the private page opens only after a sign-in": "failed",
      "a student cannot open the admin page": "passed",
      "a student cannot get the door code": "passed",
      "the admin sees the door code": "failed",
    },
  };

  for (const [login, outcomes] of Object.entries(outcomesIfEveryoneIs)) {
    test(`fail on an app that takes everyone for ${login}`, async ({ request, servers }) => {
      const app = new BrokenApp();
      await app.start(servers);
      await signIn(request, { login }, `${app.url}/auth/login`);
      const { cookies } = await request.storageState();
      const appCookies = cookies.filter((cookie) => cookie.domain === "localhost");
      app.cookie = appCookies.map(({ name, value }) => `${name}=${value}`).join("; ");

      expect(await runTutorialTests(servers, app.url)).toEqual(outcomes);
    });
  }
});
