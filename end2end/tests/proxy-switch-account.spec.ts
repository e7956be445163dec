// Behind a proxy, a user who is refused can switch to another account and keep the link.
import type { Page } from "@playwright/test";
import { echoApp } from "../apps/echo";
import { expect, expectHeading } from "../fixtures/portal";
import { proxies, test } from "../fixtures/proxies";

const query = "?q=%D0%AF%26b&switch_to=/x&rd=/y";

/** Presses "Switch account", and signs in as `kim`, who is the admin in the files' own rules. */
async function switchToKim(page: Page): Promise<void> {
  await page.getByRole("button", { name: "Switch account" }).click();
  await page.getByLabel("Login").fill("kim");
  await page.getByLabel("Password").fill("demo");
  await page.keyboard.press("Enter");
}

async function expectKimAt(page: Page, url: string): Promise<void> {
  await expect(page).toHaveURL(url);
  await expect(page.locator("body")).toContainText('"x-auth-request-preferred-username":"kim"');
}

for (const proxy of proxies) {
  test.describe(proxy, () => {
    test.beforeEach(async ({ page, watch }) => {
      watch.allow(403);
      // The proxy must replace this header of the client's own.
      await page.setExtraHTTPHeaders({ "X-Auth-Request-Redirect": "/elsewhere" });
    });

    test("switching accounts on an admin path", async ({ page, tpu, servers, behind }) => {
      const site = await behind(proxy, await servers.serve(echoApp()), { rules: true });
      const link = `${site.url}/admin/marks${query}`;

      const { login } = await tpu.signInAs({}, link);
      await expectHeading(page, "You do not have access");
      await expect(page.getByRole("main")).toContainText(login);

      await switchToKim(page);
      await expectKimAt(page, link);
    });

    test("switching when PORTAL_ALLOW refuses a sign-in", async ({
      page,
      tpu,
      servers,
      behind,
    }) => {
      const settings = { PORTAL_ALLOW: "kim" };
      const site = await behind(proxy, await servers.serve(echoApp()), { settings });
      const link = `${site.url}/marks${query}`;

      const { login } = await tpu.signInAs({}, link);
      await expectHeading(page, "You do not have access");
      await expect(page.getByRole("main")).toContainText(login);

      await switchToKim(page);
      await expectKimAt(page, link);
    });

    test("switching when PORTAL_ALLOW refuses a live session", async ({
      page,
      tpu,
      portal,
      servers,
      behind,
    }) => {
      const site = await behind(proxy, await servers.serve(echoApp()));
      const link = `${site.url}/marks${query}`;
      const { login } = await tpu.signInAs({}, `${site.url}/page`);
      await expectHeading(page, "Marks");

      await portal.start({ ...site.settings, PORTAL_ALLOW: "kim" });
      await page.goto(link);
      await expectHeading(page, "You do not have access");
      await expect(page.getByRole("main")).toContainText(login);

      await switchToKim(page);
      await expectKimAt(page, link);
    });
  });
}
