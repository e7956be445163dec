// Chrome 109, Firefox 115 and Safari 15. These tests take from Chromium what those browsers lack.
import type { Page } from "@playwright/test";
import { expect, expectHeading, fullName, hydrated, test } from "../fixtures/portal";

/** Gives newer CSS features unknown names, so that Chromium ignores them as an old browser does. */
async function useOldCss(page: Page): Promise<void> {
  await page.route("**/*.css", async (route) => {
    const response = await route.fetch();
    const style = await response.text();
    const newFeatures = /has\(|color-mix\(|dvh|anywhere|focus-visible|width\s*[<>]=?/g;
    await route.fulfill({ response, body: style.replace(newFeatures, "unknown-$&") });
  });
}

test.beforeEach(({ page }) => useOldCss(page));

for (const javaScriptEnabled of [true, false]) {
  test.describe(`scripts: ${javaScriptEnabled}`, () => {
    test.use({ javaScriptEnabled });

    for (const remember of [true, false]) {
      test(`one link obeys the checkbox: ${remember}`, async ({ page, context, tpu, watch }) => {
        watch.allow("preloaded using link preload but not used");
        await page.goto("/");
        if (javaScriptEnabled) await hydrated(page);

        await page.getByLabel("Stay signed in on this device").setChecked(remember);
        const link = page.getByRole("link", { name: "Sign in with TPU" });
        await expect(link).toHaveCount(1);
        await link.click();
        await tpu.submitForm();
        await expectHeading(page, fullName);

        const cookies = await context.cookies();
        const session = cookies.find((cookie) => cookie.name.startsWith("tpu_session"));
        const outlivesBrowser = session && session.expires > 0;
        expect(outlivesBrowser).toBe(remember);
      });
    }
  });
}

test("the main button keeps a background under the pointer", async ({ page }) => {
  await page.emulateMedia({ reducedMotion: "reduce" });
  await page.goto("/");
  const link = page.getByRole("link", { name: "Sign in with TPU" }).first();
  await link.hover();
  await expect(link).toHaveCSS("background-color", "rgb(28, 96, 65)");
});

test("a phone gets the narrow layout, and a long name fits", async ({ page, tpu }) => {
  await page.setViewportSize({ width: 320, height: 640 });
  await tpu.signInAs({ first_name: "Щ".repeat(200) });
  await hydrated(page);

  await expect(page.locator("body")).toHaveCSS("min-height", "640px");
  await expect(page.locator(".profile")).toHaveCSS("grid-template-columns", "288px");
  await expect(page.locator("dd", { hasText: "just now" })).toHaveCSS("flex-direction", "column");
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320);
});

test("the wasm works without the APIs that came with Safari 15.4", async ({ page, tpu }) => {
  await page.addInitScript(() => {
    Reflect.deleteProperty(window, "BroadcastChannel");
    Reflect.deleteProperty(window, "structuredClone");
    Reflect.deleteProperty(SubmitEvent.prototype, "submitter");
  });
  await tpu.signInAs({}, "/sessions");
  await hydrated(page);

  await page.getByRole("button", { name: "Stay signed in" }).click();
  await expect(page.getByRole("status")).toHaveText("Saved");
  await page.getByRole("button", { name: "Sign out" }).click();
  await expect(page).toHaveURL("/");
});

test("a browser with no clipboard API is told to select the text", async ({ page, tpu }) => {
  await page.addInitScript(() => Reflect.deleteProperty(Navigator.prototype, "clipboard"));
  await tpu.signInAs();
  await page.getByRole("button", { name: "Copy: Login" }).click();
  await expect(page.getByRole("status")).toContainText("Select the text instead");
});
