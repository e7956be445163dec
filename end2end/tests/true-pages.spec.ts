// A second click does nothing, and each page of the portal says what is true.
import { centreOf } from "../fixtures/pointer";
import { expect, expectHeading, hydrated, test } from "../fixtures/portal";

test.beforeEach(({ watch }) => watch.allow("preloaded using link preload but not used"));

for (const javaScriptEnabled of [true, false]) {
  test.describe(`scripts: ${javaScriptEnabled}`, () => {
    test.use({ javaScriptEnabled });

    test("a double click on End ends one device", async ({ page, playwright, baseURL, tpu }) => {
      for (let device = 0; device < 2; device++) {
        await tpu.signIn(await playwright.request.newContext({ baseURL }));
      }
      await tpu.signInAs({}, "/sessions");
      if (javaScriptEnabled) await hydrated(page);
      const end = await centreOf(page.getByRole("button", { name: "End: " }).first());
      const calls: string[] = [];
      page.on("request", (request) => calls.push(request.url()));

      // The second click must come within the pause of the buttons, however slow this machine is.
      const browser = await page.context().newCDPSession(page);
      await browser.send("Animation.enable");
      await browser.send("Animation.setPlaybackRate", { playbackRate: 0 });
      await page.mouse.click(...end);
      await expect(page.getByRole("listitem")).toHaveCount(2);
      await page.mouse.click(...end, { clickCount: 2 });

      await page.reload();
      await expect(page.getByRole("listitem")).toHaveCount(2);
      expect(calls.filter((url) => url.includes("/api/end_"))).toHaveLength(1);
    });
  });
}

for (const width of [1280, 700, 360]) {
  test(`no control takes the place of Sign out, at ${width} px`, async ({ page, tpu }) => {
    await page.setViewportSize({ width, height: 720 });
    await tpu.signInAs();
    await hydrated(page);
    const signOut = await centreOf(page.getByRole("button", { name: "Sign out" }));
    await page.mouse.click(...signOut);
    await expect(page.getByRole("link", { name: "Sign in with TPU" })).toBeVisible();

    const controlAt = ([x, y]: number[]) =>
      document.elementFromPoint(x, y)?.closest("a, button, label, input")?.textContent;
    expect(await page.evaluate(controlAt, signOut)).toBeUndefined();
  });
}

test("a late answer to Renew token is still reported", async ({ page, tpu }) => {
  await page.clock.install();
  await tpu.signInAs();
  await hydrated(page);
  const held = new Promise<() => Promise<void>>((resolve) => {
    page.route("**/api/renew_token", (route) => resolve(() => route.continue()));
  });

  await page.getByRole("button", { name: "Renew token" }).click();
  const release = await held;
  await page.clock.fastForward(9_000);
  await expect(page.getByRole("status")).toContainText("Still waiting");
  await release();
  await expect(page.getByRole("status")).toHaveText("Token renewed");
});

test("a page keeps its data when a button fails offline", async ({
  page,
  context,
  tpu,
  otherDevice,
  watch,
}) => {
  watch.allow("ERR_INTERNET_DISCONNECTED");
  await otherDevice();
  await tpu.signInAs();

  for (const [path, button, data, success] of [
    ["/sessions", "End: Firefox, Windows", "This device", "Sign-in ended"],
    ["/profile", "Renew token", "in 24 hours", "Token renewed"],
  ]) {
    await page.goto(path);
    await hydrated(page);
    await context.setOffline(true);
    const failure = page.waitForEvent("requestfailed");
    await page.getByRole("button", { name: button }).click();
    await failure;
    await expect(page.getByRole("status")).toContainText("You are offline");
    await expect(page.getByText(data)).toBeVisible();

    await context.setOffline(false);
    await page.getByRole("button", { name: button }).click();
    await expect(page.getByRole("status")).toHaveText(success);
  }
});

test("a tab keeps one language when another tab switches", async ({ page, context, tpu }) => {
  await tpu.signInAs();
  await hydrated(page);
  const other = await context.newPage();
  await other.goto("/");
  await other.getByRole("button", { name: "Русский" }).click();
  await expect(other.locator("html")).toHaveAttribute("lang", "ru");

  await page.getByRole("link", { name: "Devices" }).click();
  await expect(page.getByRole("listitem")).toContainText("just now");
  await page.getByRole("link", { name: "Profile" }).click();
  await expect(page.getByText("in 24 hours")).toBeVisible();
});

test.describe("without scripts", () => {
  test.use({ javaScriptEnabled: false });

  test("Sign in again comes back to the page of the form", async ({
    page,
    context,
    tpu,
    watch,
  }) => {
    watch.allow(401);
    await tpu.signInAs({}, "/sessions?from=here");
    await context.clearCookies();
    await page.getByRole("button", { name: "Stay signed in" }).click();
    await expectHeading(page, "You are signed out");

    await page.getByRole("link", { name: "Sign in again" }).click();
    await tpu.submitForm();
    await expect(page).toHaveURL("/sessions?from=here");
  });
});
