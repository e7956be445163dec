import { expect, expectHeading, fullName, hydrated, test } from "../fixtures/portal";
import { pathOf } from "../fixtures/processes";

test("a logout clears the other tabs, and a sign-in fills them again", async ({
  page,
  context,
  tpu,
}) => {
  const { login } = await tpu.signInAs();
  const other = await context.newPage();
  await other.goto("/sessions");
  await hydrated(other);
  // With no way to ask the server, only the message between tabs can clear it.
  await other.route("**/api/*", () => {});
  await hydrated(page);
  await page.getByRole("button", { name: "Sign out" }).click();
  await expectHeading(other, "You are signed out");
  await expect(other.locator("main")).not.toContainText(login);

  await other.unrouteAll();
  await expect(page).toHaveURL("/");
  await tpu.signInAs();
  await expect(other.getByText("This device")).toBeVisible();
});

test("a logout by a plain form reaches the other tabs too", async ({
  page,
  context,
  tpu,
  watch,
}) => {
  watch.allow(401);
  await tpu.signInAs();
  await hydrated(page);
  const other = await context.newPage();
  await other.goto("/auth/logout");
  await other.getByRole("button", { name: "Sign out" }).click();
  await expectHeading(page, "You are signed out");
});

test("a sign-in ended from another device shows on return, with a way back", async ({
  page,
  tpu,
  otherDevice,
  watch,
}) => {
  watch.allow(401);
  await tpu.signInAs({}, "/sessions?from=here");
  await hydrated(page);
  const phone = await otherDevice("Mozilla/5.0 (Linux; Android 14) Chrome/140.0 Safari/537.36");
  await phone.goto("/sessions");
  await expect(phone.getByRole("listitem")).toContainText([
    /Chrome, Android.*This device.*127\.0\.0\.1.*First seen.*Last seen/,
    /Chrome, Linux.*End/,
  ]);
  await expect(phone.getByText("TPU’s own session stays")).toBeVisible();
  await phone.getByRole("button", { name: "End: Chrome, Linux" }).click();
  await expect(phone.getByRole("listitem")).toHaveCount(1);

  await page.evaluate(() =>
    document.dispatchEvent(new Event("visibilitychange", { bubbles: true })),
  );
  await page.getByRole("link", { name: "Sign in again" }).click();
  await tpu.submitForm();
  await expect(page.getByText("This device")).toBeVisible();
  await expect(page).toHaveURL("/sessions?from=here");
});

test("an outage signs nobody out, and a revocation does", async ({ page, tpu, watch }) => {
  watch.allow(503, 401);
  await tpu.signInAs();
  await hydrated(page);
  await tpu.failNext("refresh");
  await page.getByRole("button", { name: "Renew token" }).click();
  await expect(page.getByRole("status")).toContainText("TPU is not answering");
  await expectHeading(page, fullName);

  await tpu.revokeTokens();
  await page.getByRole("button", { name: "Renew token" }).click();
  await expectHeading(page, "You are signed out");
  await expect(page.getByRole("navigation")).toHaveCount(0);
});

test("Back after a logout shows nothing personal", async ({ playwright, tpu, portal, watch }) => {
  const browser = await playwright.chromium.launch({
    executablePath: pathOf("chromium"),
    // Playwright turns this cache off, and students have it on.
    ignoreDefaultArgs: ["--disable-back-forward-cache"],
  });
  const page = await browser.newPage({ baseURL: portal.url });
  watch.over(page.context());
  await page.goto("/profile");
  await tpu.submitForm(page);
  await hydrated(page);
  await page.goto("/sessions");
  await hydrated(page);
  await page.getByRole("button", { name: "Sign out" }).click();
  await page.getByRole("link", { name: "Sign in with TPU" }).waitFor();
  for (const _step of ["/sessions", "/profile"]) {
    await page.goBack({ waitUntil: "commit" });
    await expect(page.getByLabel("Password")).toBeVisible();
  }
  await browser.close();
});
