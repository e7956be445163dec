// examples/leptos: what a Leptos developer gets, with our components and with Leptos's own.
import { readFileSync } from "node:fs";
import { open, test } from "../fixtures/example";
import { test as base, expect, expectHeading, fullName } from "../fixtures/portal";
import { root } from "../fixtures/processes";

test("an extractor in a server function gives 401 and no dump", async ({ page, tpu, watch }) => {
  watch.allow(401);
  await open(page, "/plain");
  const reply = page.waitForResponse("**/api/who_am_i");
  await page.getByRole("button", { name: "Who am I?" }).click();
  expect((await reply).status()).toBe(401);
  await expect(page.getByRole("status")).toHaveText("error running server function: not signed in");

  const { user_id } = await tpu.signInAs();
  await open(page, "/plain");
  await page.getByRole("button", { name: "Who am I?" }).click();
  await expect(page.getByRole("status")).toHaveText(`User ${user_id}`);
});

test("require_user gives a true status through ServerFnError", async ({
  page,
  tpu,
  playwright,
}) => {
  await tpu.signInAs();
  await open(page, "/");
  const call = page.waitForRequest("**/api/locker_number*");
  await page.getByRole("link", { name: "The private page" }).click();
  await expect(page.getByText(`Locker ${tpu.account.user_id % 1000}`)).toBeVisible();
  const stranger = await playwright.request.newContext();
  const reply = await stranger.post((await call).url(), { form: {} });
  expect([reply.status(), await reply.text()]).toEqual([401, "ServerError|not signed in"]);
});

for (const [start, link, landing, heading] of [
  ["/plain", "A plain link to the login", "/plain", "Plain Leptos"],
  ["/plain", "A ProtectedRoute", "/plain/protected", "A protected page"],
  ["/", "The private page", "/private", "A private page"],
  ["/", "Sign in", "/", "A public page"],
]) {
  test(`once hydrated, "${link}" leads through sign-in`, async ({ page, tpu }) => {
    await open(page, start);
    await page.getByRole("link", { name: link }).click();
    await tpu.submitForm();
    await expect(page).toHaveURL(landing);
    await expectHeading(page, heading);
  });
}

test("Back from the login form leads out of a guarded route", async ({ page }) => {
  await open(page, "/");
  await page.getByRole("link", { name: "The private page" }).click();
  await expect(page.getByLabel("Password")).toBeVisible();
  await page.goBack();
  await expectHeading(page, "A public page");
});

test("a guarded page load is a real redirect with an empty body", async ({ request }) => {
  for (const path of ["/private", "/plain/protected"]) {
    const get = (accept: string) =>
      request.get(`${path}?a=1`, { headers: { accept }, maxRedirects: 0 });
    for (const reply of [await get("text/html"), await get("*/*")]) {
      const login = `/auth/login?return_to=${path}%3Fa%3D1`;
      expect([reply.status(), reply.headers().location, await reply.text()]).toEqual([
        303,
        login,
        "",
      ]);
    }
    expect((await get("application/json")).status()).toBe(401);
  }
});

for (const path of ["/private", "/plain/protected"]) {
  test(`a logout in another tab closes ${path}`, async ({ page, context, tpu }) => {
    await tpu.signInAs();
    await open(page, "/");
    const other = await context.newPage();
    await open(other, path);
    await page.getByRole("button", { name: "Sign out" }).click();
    await expectHeading(other, "A public page");
    for (const tab of [page, other])
      await expect(tab.getByRole("link", { name: "Sign in" })).toBeVisible();
    await page.waitForLoadState("networkidle");
    await page.goto("/private");
    await expect(page.getByLabel("Password")).toBeVisible();
    expect((await tpu.calls()).exchange).toBe(1);
  });
}

test("the first HTML has the user and is never cached, unlike the wasm", async ({ page, tpu }) => {
  await tpu.signInAs();
  const wasm = page.waitForResponse("**/*.wasm");
  const html = await page.goto("/");
  expect(await html?.text()).toContain(fullName);
  expect(html?.headers()["cache-control"]).toBe("no-store");
  expect((await wasm).headers()["cache-control"]).toBeUndefined();
});

for (const javaScriptEnabled of [true, false]) {
  test.describe(`scripts: ${javaScriptEnabled}`, () => {
    test.use({ javaScriptEnabled });

    test("forms, errors and redirects go by the Leptos book", async ({ page, tpu, watch }) => {
      watch.allow(500, "preloaded using link preload but not used");
      await page.goto("/");
      await page.getByRole("link", { name: "Sign in" }).click();
      await tpu.submitForm();
      await (javaScriptEnabled ? open(page, "/plain") : page.goto("/plain"));
      const reply = page.waitForResponse("**/api/go_to");
      await page.getByRole("button", { name: "Go nowhere" }).click();
      expect((await reply).status()).toBe(javaScriptEnabled ? 500 : 302);
      expect((await reply).headers()["x-example"]).toBe("set by a server function");
      await expect(page.getByRole("status")).toContainText("there is no such page");
      await page.getByRole("button", { name: "Go home" }).click();
      await page.getByRole("button", { name: "Sign out" }).click();
      await expect(page.getByRole("link", { name: "Sign in" })).toBeVisible();
    });
  });
}

base("sign-in adds at most 15 lines, and the crate's README opens with them", () => {
  const read = (path: string) => readFileSync(`${root}/${path}`, "utf8");
  const source = read("examples/leptos/src/main.rs") + read("examples/leptos/src/app.rs");
  const added = [...source.matchAll(/^ *(.+) \/\/ sign-in$/gm)].map((match) => match[1]);
  const [, firstBlock] = read("crates/tpu-leptos/README.md").split("```");
  expect([added.length > 10, added.length <= 15]).toEqual([true, true]);
  expect(added.filter((line) => !firstBlock.includes(line))).toEqual([]);
});
