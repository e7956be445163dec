// A shared computer: the browser is really closed, and opened again on the same profile.
import { join } from "node:path";
import type { Page } from "@playwright/test";
import { expect, expectHeading, fullName, hydrated, Portal, test } from "../fixtures/portal";
import { freePort } from "../fixtures/processes";

for (const javaScriptEnabled of [true, false]) {
  test(`the sign-in ends with the browser unless asked; scripts: ${javaScriptEnabled}`, async ({
    playwright,
    launchOptions,
    servers,
    portal,
    tpu,
  }) => {
    test.slow();
    const inBrowser = async (path: string, act: (page: Page) => Promise<void>) => {
      const options = { ...launchOptions, javaScriptEnabled, locale: "en-GB" };
      const profile = join(servers.folder, "profile");
      const context = await playwright.chromium.launchPersistentContext(profile, options);
      const page = await context.newPage();
      await page.goto(portal.url + path);
      await act(page);
      await context.close();
    };
    const press = async (page: Page, name: string) => {
      if (javaScriptEnabled) await hydrated(page);
      await page.getByRole("button", { name }).click();
      await expect(page.getByRole("status")).toHaveText("Saved");
    };

    await inBrowser("/profile", async (page) => {
      await tpu.submitForm(page);
      await expectHeading(page, fullName);
    });
    await inBrowser("/", async (page) => {
      if (javaScriptEnabled) await hydrated(page);
      await page.getByLabel("Stay signed in on this device").check();
      await page.getByRole("link", { name: "Sign in with TPU" }).click();
      await tpu.submitForm(page);
      await expectHeading(page, fullName);
    });
    await inBrowser("/sessions", async (page) => {
      await press(page, "Do not remember me");
      await expect(page.getByText("ends when you close the browser")).toBeVisible();
    });
    await inBrowser("/sessions", async (page) => {
      await tpu.submitForm(page);
      await press(page, "Stay signed in");
    });
    await inBrowser("/profile", (page) => expectHeading(page, fullName));
  });
}

test("two portals on one machine leave each other signed in", async ({
  page,
  tpu,
  servers,
  portal,
}) => {
  const second = new Portal(servers, await freePort());
  await second.start({ PORTAL_DATABASE_URL: "sqlite:second/portal.db" });
  await tpu.signInAs();
  await page.goto(`${second.url}/profile`);
  await expectHeading(page, fullName);
  await page.goto(`${portal.url}/profile`);
  await expectHeading(page, fullName);
  expect((await tpu.calls()).exchange).toBe(2);
});
