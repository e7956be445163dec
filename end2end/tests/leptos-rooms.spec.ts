// The rooms of examples/leptos: a guarded layout, an admin page, an ended sign-in, and going live.
import { execFileSync, spawnSync } from "node:child_process";
import { cpSync, existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { open, startExample, test } from "../fixtures/example";
import { binary, expect, expectHeading, fullName, provider } from "../fixtures/portal";
import { root } from "../fixtures/processes";
import { signIn } from "../fixtures/tpu";

test("a click into the layout signs in, and Back leads out of it", async ({ page, tpu }) => {
  await open(page, "/");
  await page.getByRole("link", { name: "Book a room" }).click();
  await expect(page.getByLabel("Password")).toBeVisible();
  await page.goBack();
  await expectHeading(page, "A public page");

  await open(page, "/");
  await page.getByRole("link", { name: "Book a room" }).click();
  await tpu.submitForm();
  await expectHeading(page, "Choose a room");
  // The form and nothing else lies between: it would sign in again by itself.
  const session = await page.context().newCDPSession(page);
  const { entries } = await session.send("Page.getNavigationHistory");
  const paths = entries.map((entry) => new URL(entry.url).pathname);
  expect(paths.slice(-3)).toEqual(["/", "/authorize", "/rooms"]);
});

test("a link to a page in the layout arrives, and the layout stays", async ({ page, tpu }) => {
  await tpu.signInAs({}, "/rooms/102?day=3");
  await expect(page).toHaveURL("/rooms/102?day=3");
  await open(page, "/rooms/102");
  const menu = await page.getByRole("navigation").elementHandle();
  await page.getByRole("link", { name: "Room 101" }).click();
  await page.getByRole("button", { name: "Book it" }).click();
  await expect(page.getByRole("status")).toHaveText(`Room 101 is booked for ${fullName}`);
  expect(await menu?.evaluate((it) => it.isConnected)).toBe(true);
});

test("the admin page and its data are for admins", async ({
  page,
  context,
  tpu,
  pageAs,
  watch,
}) => {
  watch.allow(403);
  await tpu.signIn(context);
  const reply = await page.request.get("/rooms/admin");
  expect([reply.status(), (await reply.text()).includes("7305")]).toEqual([403, false]);
  expect((await page.request.post("/api/door_code", { form: {} })).status()).toBe(403);
  await open(page, "/rooms/admin");
  await expectHeading(page, "This page is for admins");
  await page.getByRole("link", { name: "Room 101" }).click();
  await expectHeading(page, "Room 101");
  await page.getByRole("link", { name: "Admin" }).click();
  await expectHeading(page, "This page is for admins");

  const admin = await pageAs({ login: "petrova" });
  await open(admin, "/rooms/admin");
  await expect(admin.getByText("Door code 7305")).toBeVisible();

  // The verdict follows the user.
  await signIn(context, { login: "petrova" });
  await page.evaluate(() => dispatchEvent(new Event("focus")));
  await expect(page.getByText("Door code 7305")).toBeVisible();
});

test("a form sent after the sign-in has ended closes the page, and keeps its address", async ({
  page,
  context,
  tpu,
  watch,
}) => {
  watch.allow(401);
  await tpu.signIn(context);
  await open(page, "/rooms/101?day=3&q=%D0%AF%26#evening");
  await context.clearCookies();
  await page.getByRole("button", { name: "Book it" }).click();
  await expectHeading(page, "Your sign-in has ended");
  await expect(page.getByRole("navigation")).toHaveCount(0);
  await page.getByRole("link", { name: "Sign in again" }).click();
  await tpu.submitForm();
  await expect(page).toHaveURL("/rooms/101?day=3&q=%D0%AF%26#evening");
  await expectHeading(page, "Room 101");
});

test("a sign-in that expires on an open page leaves a link to that page", async ({
  page,
  context,
  servers,
  tpu,
}) => {
  const site = await startExample(servers, { PORTAL_RECHECK_INTERVAL: "1s" });
  await signIn(context, tpu.account, `${site}/auth/login`);
  await open(page, `${site}/rooms`);
  await page.getByRole("link", { name: "Room 102" }).click();
  await expectHeading(page, "Room 102");
  await tpu.revokeTokens();
  await expect(async () => {
    await page.evaluate(() => dispatchEvent(new Event("focus")));
    await expect(page.getByRole("link", { name: "Sign in again" })).toHaveAttribute(
      "href",
      "/auth/login?return_to=%2Frooms%2F102",
      { timeout: 500 },
    );
  }).toPass();
  await expect(page).toHaveURL(`${site}/rooms/102`);
});

test("it reads the portal's .env, with the checks and words of the portal", async ({
  request,
  servers,
  tpu,
}) => {
  const file = join(servers.folder, ".env");
  const options = { cwd: servers.folder, env: provider, encoding: "utf8" } as const;
  writeFileSync(file, "PORTAL_DATABASE_URL=postgres://localhost:1/x\nPORTAL_ALOW=kim\n");
  const env = { ...provider, LEPTOS_OUTPUT_NAME: "example-leptos" };
  const theirs = spawnSync(`${root}/target/debug/example-leptos`, { ...options, env }).stderr;
  expect(theirs).toMatch(/PORTAL_KEYS: required with PostgreSQL.*did you mean PORTAL_ALLOW/s);
  expect(theirs.replace("Error", "error")).toBe(spawnSync(binary, ["serve"], options).stderr);

  cpSync(`${root}/.env.example`, file);
  const site = await startExample(servers, {
    TPU_API_URL: `${provider.TPU_OAUTH_URL}/v2`,
    TPU_API_KEY: "demo-api-key",
    PORTAL_DATABASE_URL: "sqlite:live/app.db",
    PORTAL_KEYS: execFileSync(binary, ["keygen"], options).trim(),
    PORTAL_LISTEN: "127.0.0.1:1",
  });
  await tpu.update({ studies: [{ gruppa: "8К41" }] });
  await tpu.signIn(request, `${site}/auth/login`);
  const me = await request.get(`${site}/auth/me?with=studies`);
  expect(await me.json()).toMatchObject({ studies: [{ group: "8К41" }] });
  const made = ["app.db", "app.key"].map((name) => existsSync(join(servers.folder, "live", name)));
  expect(made).toEqual([true, false]);
});
