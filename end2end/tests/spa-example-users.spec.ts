// examples/spa in a browser that several people share. Nothing of one user may reach the next.
import type { BrowserContext, Page } from "@playwright/test";
import { launch, shows, submitForm } from "../fixtures/browsers";
import { test as base, expect, fullName } from "../fixtures/portal";
import { pathOf, Servers } from "../fixtures/processes";
import { saveNote, startExample } from "../fixtures/spa";
import { TpuUser } from "../fixtures/tpu";

async function runExample(
  viteCommand: "dev" | "preview",
  use: (url: string) => Promise<void>,
): Promise<void> {
  const servers = new Servers();
  try {
    const { url } = await startExample(servers, viteCommand);
    await use(url);
  } finally {
    await servers.close();
  }
}

// The tests share the servers. Each test has accounts of its own, so they do not meet.
const test = base.extend<object, { devUrl: string; builtUrl: string }>({
  // biome-ignore lint/correctness/noEmptyPattern: Playwright reads a fixture's needs from this pattern
  devUrl: [({}, use) => runExample("dev", use), { scope: "worker" }],
  // biome-ignore lint/correctness/noEmptyPattern: Playwright reads a fixture's needs from this pattern
  builtUrl: [({}, use) => runExample("preview", use), { scope: "worker" }],
});
const onDevServer = test.extend({ baseURL: ({ devUrl }, use) => use(devUrl) });
const onBuiltPage = test.extend({ baseURL: ({ builtUrl }, use) => use(builtUrl) });

// One worker runs the whole file, so the page is built once.
test.describe.configure({ mode: "default" });

const NEXT_USERS_NOTE = "The next user's note";

async function openNote(page: Page, user: TpuUser): Promise<void> {
  await user.signIn(page.context());
  await page.goto("/#/my/note");
  await saveNote(page, "The first user's note");
}

/** Signs another user in, and saves their note. It opens no page, so no tab hears of it. */
async function switchUserUnnoticed(context: BrowserContext, origin = ""): Promise<TpuUser> {
  const user = await TpuUser.create({ last_name: "Орлов" });
  await context.clearCookies();
  await user.signIn(context);

  const headers = { origin, "x-expected-user": `${user.account.user_id}` };
  const data = { note: NEXT_USERS_NOTE };
  await expect(await context.request.put("/api/me/note", { headers, data })).toBeOK();
  return user;
}

async function expectNextUser(page: Page): Promise<void> {
  await expect(page.getByRole("navigation")).toContainText("Орлов");
  await expect(page.getByLabel("Note")).toHaveValue(NEXT_USERS_NOTE);
}

async function expectSignedOut(page: Page): Promise<void> {
  await expect(page.getByRole("navigation").getByRole("link", { name: "Sign in" })).toBeVisible();
  await expect(page.getByText(fullName)).toBeHidden();
  await expect(page.getByLabel("Note")).toBeHidden();
}

/** Holds back the page's requests to `url`, until the returned function is called. */
async function holdRequests(page: Page, url: string): Promise<() => void> {
  let release = (): void => {};
  const released = new Promise<void>((resolve) => {
    release = resolve;
  });
  await page.route(url, async (route) => {
    await released;
    await route.continue();
  });
  return release;
}

for (const [name, test] of [
  ["the dev server", onDevServer],
  ["the built page", onBuiltPage],
] as const) {
  test.describe(name, () => {
    test("a tab follows a logout and a sign-in in another tab", async ({ page, tpu, watch }) => {
      watch.allow(401);
      await openNote(page, tpu);
      const otherTab = await page.context().newPage();
      await otherTab.goto("/");

      await otherTab.getByRole("button", { name: "Sign out" }).click();
      await expectSignedOut(page);

      const nextUser = await TpuUser.create({ last_name: "Орлов" });
      await otherTab.getByRole("link", { name: "Sign in" }).click();
      await otherTab.getByLabel("Login").fill(nextUser.account.login);
      await otherTab.getByLabel("Password").fill("demo");
      await otherTab.keyboard.press("Enter");
      await expect(page.getByRole("navigation")).toContainText("Орлов");
      await expect(page.getByLabel("Note")).toHaveValue("");
    });

    test("a write never lands on the next user", async ({ page, context, tpu, baseURL, watch }) => {
      watch.allow(409);
      await openNote(page, tpu);
      await page.getByLabel("Note").fill("The first user's draft");
      await switchUserUnnoticed(context, baseURL);

      const reply = page.waitForResponse("/api/me/note");
      await page.getByRole("button", { name: "Save" }).click();
      expect((await reply).status()).toBe(409);

      await expectNextUser(page);
      await expect(page.getByRole("alert")).toContainText("Another user has signed in");
    });
  });
}

onBuiltPage.describe("the built page", () => {
  const test = onBuiltPage;

  test("a tab follows a logout that stays at TPU", async ({ page, context, tpu, watch }) => {
    watch.allow(401);
    await openNote(page, tpu);
    const otherTab = await context.newPage();
    await otherTab.route("/auth/logout", async (route) => {
      await route.fetch({ maxRedirects: 0 });
      await route.fulfill({ contentType: "text/html", body: '<link rel="icon" href="data:,">' });
    });
    const recheck = page.waitForResponse("/auth/me", { timeout: 15_000 });
    await otherTab.goto("/");
    await recheck;

    await otherTab.getByRole("button", { name: "Sign out" }).click();
    await expectSignedOut(page);
  });

  for (const event of ["focus", "visibilitychange"]) {
    test(`a tab checks the user on ${event}`, async ({ page, context, tpu, baseURL, watch }) => {
      watch.allow(409);
      await openNote(page, tpu);
      await switchUserUnnoticed(context, baseURL);

      // Under Playwright every page always has the focus, so the test sends the event itself.
      await page.evaluate((name) => dispatchEvent(new Event(name)), event);
      await expectNextUser(page);
    });
  }

  test("the header follows a 401", async ({ page, context, tpu, watch }) => {
    watch.allow(401);
    await openNote(page, tpu);
    await context.clearCookies();

    await page.getByRole("button", { name: "Save" }).click();
    await expectSignedOut(page);
  });

  test("a failed check keeps the user and their draft", async ({ page, tpu, watch }) => {
    watch.allow(503);
    await openNote(page, tpu);
    await page.getByLabel("Note").fill("A draft");

    let failures = 0;
    await page.route("/auth/me", async (route) => {
      await route.fulfill({ status: 503 });
      failures++;
    });
    await page.evaluate(() => dispatchEvent(new Event("focus")));
    await expect.poll(() => failures).toBe(2);

    await page.getByRole("button", { name: "Save" }).click();
    await expect(page.getByRole("status")).toHaveText("Saved");
    await expect(page.getByLabel("Note")).toHaveValue("A draft");
    await expect(page.getByRole("navigation")).toContainText(fullName);
  });

  test("one failed /auth/me is repeated", async ({ page, watch }) => {
    watch.allow(401, 503);
    await page.route("/auth/me", (route) => route.fulfill({ status: 503 }), { times: 1 });

    await page.goto("/");
    await expectSignedOut(page);
  });

  test("while /auth/me fails, the user can sign out or try again", async ({ page, tpu, watch }) => {
    watch.allow(503);
    await tpu.signIn(page.context());
    await page.route("/auth/me", (route) => route.fulfill({ status: 503 }));
    await page.goto("/#/my/note");
    await expect(page.getByRole("button", { name: "Sign out" })).toBeVisible();

    await page.unroute("/auth/me");
    await page.getByRole("button", { name: "Try again" }).click();
    await expect(page.getByRole("navigation")).toContainText(fullName);
    await expect(page.getByLabel("Note")).toBeVisible();
  });

  test('"Saved" is shown only for the text that was saved', async ({ page, tpu }) => {
    await openNote(page, tpu);
    await page.getByLabel("Note").fill("Edited after the save");
    await expect(page.getByRole("status")).toBeEmpty();

    const release = await holdRequests(page, "/api/me/note");
    await page.getByRole("button", { name: "Save" }).click();
    await page.getByLabel("Note").fill("Edited during the save");
    const saved = page.waitForEvent("requestfinished", (request) => request.method() === "PUT");
    release();
    await saved;
    await expect(page.getByRole("status")).toBeEmpty();

    await page.getByLabel("Note").fill("Edited after the save");
    await expect(page.getByRole("status")).toHaveText("Saved");
  });

  // Suggestions show only in a real window, so this checks the setting that turns them off.
  test("the browser is told not to remember the note", async ({ page, tpu }) => {
    await openNote(page, tpu);
    const form = page.locator("form", { has: page.getByLabel("Note") });
    await expect(form).toHaveAttribute("autocomplete", "off");
  });

  test("a page from the back/forward cache shows nothing", async ({ playwright, tpu, baseURL }) => {
    const browser = await playwright.chromium.launch({
      executablePath: pathOf("chromium"),
      ignoreDefaultArgs: ["--disable-back-forward-cache"],
    });
    try {
      const page = await browser.newPage({ baseURL });
      await openNote(page, tpu);
      await page.evaluate(() => {
        addEventListener("pageshow", () => {
          sessionStorage.wasVisible = document.querySelector("input")?.checkVisibility();
        });
      });
      await page.goto("/api/user-count");
      await page.request.post("/auth/logout", { maxRedirects: 0 });

      await page.evaluate(() => history.back());
      // Only a restored page has the listener, so this also proves that the cache was used.
      await expect(async () => {
        expect(await page.evaluate(() => sessionStorage.wasVisible)).toBe("false");
      }).toPass({ timeout: 15_000 });
      await expectSignedOut(page);
    } finally {
      await browser.close();
    }
  });

  test("in Firefox, Back shows no note after a logout", async ({ tpu, baseURL }) => {
    test.slow();
    const firefox = await launch("Firefox");
    try {
      const page = await firefox.newPage();
      await page.goto(`${baseURL}/auth/login?return_to=${encodeURIComponent("/#/my/note")}`);
      await submitForm(page, tpu.account);
      await shows(page, "body", "Save");
      await page.type("[name=note]", "The first user's note");
      await page.click("main button");
      await shows(page, "body", "Saved");

      await page.click("nav button");
      await shows(page, "body", "Anyone can read this page");
      await shows(page, "body", "Sign in");
      await page.evaluate(() => history.back());
      await shows(page, "body", "Sign in with TPU to go on");
      expect(await page.$("[name=note]")).toBeNull();
    } finally {
      await firefox.close();
    }
  });
});
