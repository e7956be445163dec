import { expect, expectHeading, fullName, hydrated, study, test } from "../fixtures/portal";

test("the study card shows several studies, none, or a retry", async ({ page, tpu, watch }) => {
  watch.allow(503);
  const card = page.getByRole("region", { name: "Studies" });
  await tpu.signInAs();
  await expect(card).toContainText("normal for staff");

  await tpu.update({ studies: [study, { gruppa: "5А31" }] });
  for (const fault of [{ status: 502 }, { status: 200, body: '{"unheard":"of"}' }]) {
    await tpu.failNext("api", fault);
    await page.reload();
    await expect(card).toContainText("could not get these details");
    await card.getByRole("link", { name: "Try again" }).click();
    await expect(card.getByRole("definition")).toHaveText([...Object.values(study), "5А31"]);
  }
});

test("the page does not wait for a slow study card", async ({ page, tpu, portal }) => {
  await portal.start({ TPU_TIMEOUT: "1h" });
  await tpu.failNext("api", { delay_ms: 3_600_000 });
  await tpu.signInAs();
  await expect(page.getByRole("region", { name: "Studies" })).toContainText("Loading…");
  await page.getByRole("button", { name: "Renew token" }).click();
  await expect(page.getByRole("status")).toHaveText("Token renewed");
});

test("without an API key there is no study card", async ({ page, tpu, portal }) => {
  await portal.start({ TPU_API_KEY: "" });
  await tpu.signInAs();
  await hydrated(page);
  await expect(page.getByRole("heading", { level: 2 })).toHaveText(["Account", "Access token"]);
  expect((await tpu.calls()).api).toBe(0);
});

test("a pending button keeps the focus and takes no second press", async ({ page, tpu }) => {
  await tpu.signInAs();
  await hydrated(page);
  await tpu.failNext("refresh", { delay_ms: 3000 });
  const button = page.getByRole("button", { name: "Renew token" });
  let presses = 0;
  page.on("request", (request) => {
    presses += Number(request.url().endsWith("/renew_token"));
  });
  await button.press("Enter");
  await expect(button).toBeDisabled();
  await page.keyboard.press("Enter");
  await expect(page.getByRole("status")).toHaveText("Token renewed");
  await expect(button).toBeFocused();
  expect(presses).toBe(1);
});

test("offline, the page says so and stays signed in", async ({ page, context, tpu, watch }) => {
  watch.allow("ERR_INTERNET_DISCONNECTED");
  await tpu.signInAs();
  await page.waitForLoadState("networkidle");
  await context.setOffline(true);
  await expect(page.getByRole("status")).toContainText("You are offline");
  await page.getByRole("link", { name: "Devices" }).click();
  await expect(page.getByRole("alert")).toContainText("You are offline");
  await page.getByRole("link", { name: "Profile" }).click();
  await page.getByRole("button", { name: "Sign out" }).click();
  await expect(page.getByRole("status")).toContainText("You are offline");
  await context.setOffline(false);
  await expect(page.getByRole("status")).toBeEmpty();
  await expectHeading(page, fullName);
});

test("a forged or failed callback says what happened", async ({ page, tpu, watch }) => {
  watch.allow(400, 503);
  await page.goto("/auth/callback?code=a&state=forged");
  await expectHeading(page, "This sign-in link has expired");
  await tpu.failNext("exchange");
  await page.getByRole("link", { name: "Try again" }).click();
  await tpu.submitForm();
  await expectHeading(page, "TPU is not answering");
  await page.getByRole("link", { name: "Try again" }).click();
  await expectHeading(page, fullName);
});

test("someone not on the list can switch account", async ({ page, tpu, portal, watch }) => {
  watch.allow(403);
  await portal.start({ PORTAL_ALLOW: "kim" });
  await tpu.signInAs();
  await expectHeading(page, "You do not have access");
  await page.getByRole("button", { name: "Switch account" }).click();
  await page.getByLabel("Login").fill("kim");
  await page.getByLabel("Password").fill("demo");
  await page.keyboard.press("Enter");
  await expectHeading(page, "Ким Мина");
});

test("404 keeps the menu, and 500 shows its request id", async ({ page, tpu, watch }) => {
  watch.allow(404, 500);
  await tpu.signInAs();
  await hydrated(page);
  expect((await page.goto("/nowhere"))?.status()).toBe(404);
  await expectHeading(page, "Page not found");
  await expect(page.getByRole("button", { name: "Sign out" })).toBeVisible();
  const response = await page.goto("/auth/problem?kind=internal");
  await expect(page.getByText(`Request ID: ${response?.headers()["x-request-id"]}`)).toBeVisible();
});

test("any name is shown as text, and breaks no layout", async ({ page, tpu }) => {
  await page.setViewportSize({ width: 320, height: 640 });
  const markup = `</script><!--<script><img src=x onerror=alert(1)>"'&amp;\\u0041`;
  const long = "Щ".repeat(200);
  const changes = { last_name: markup, first_name: long, patronymic: undefined, email: undefined };
  await tpu.signInAs({ ...changes, studies: [{ gruppa: markup, department: long }] });
  await expect(page.getByRole("region", { name: "Studies" })).toContainText(markup);
  await expectHeading(page, `${markup} ${long}`);
  await expect(page.getByRole("term").filter({ hasText: /Patronymic|Email/ })).toHaveCount(0);
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320);
});

test("an id can be copied", async ({ page, context, tpu }) => {
  await context.grantPermissions(["clipboard-read", "clipboard-write"]);
  const { user_id } = await tpu.signInAs();
  await page.getByRole("button", { name: "Copy: User ID" }).click();
  await expect(page.getByRole("status")).toHaveText("Copied");
  expect(await page.evaluate(() => navigator.clipboard.readText())).toBe(String(user_id));
});

test.describe("in a language that we do not have", () => {
  test.use({ locale: "de-DE" });

  test("pages are Russian until the switch says otherwise", async ({ page, tpu, watch }) => {
    watch.allow(404);
    await tpu.signInAs();
    await hydrated(page);
    await expect(page.locator("html")).toHaveAttribute("lang", "ru");
    await expect(page.getByText("через 24 часа")).toBeVisible();
    await page.getByRole("button", { name: "English" }).click();
    await expect(page.getByText("in 24 hours")).toBeVisible();

    // The HTML itself is English, so there is nothing to flash.
    const html = await (await page.goto("/nowhere"))?.text();
    expect(html).toContain('<html lang="en"');
    expect(html?.replace("Русский", "")).not.toMatch(/[а-я]/);
  });
});
