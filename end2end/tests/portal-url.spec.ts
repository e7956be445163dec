// Behind a proxy, PORTAL_URL must be the app's address. The portal says so if it is its own.

import { expect } from "../fixtures/portal";
import { freePort } from "../fixtures/processes";
import { proxies, test } from "../fixtures/proxies";

for (const proxy of proxies) {
  test(`the portal's own address as PORTAL_URL is named behind ${proxy}`, async ({
    page,
    portal,
    watch,
    behind,
  }) => {
    watch.allow(421);
    // No request gets as far as the app, so nothing listens on its port.
    const appPort = await freePort();
    const site = await behind(proxy, appPort, { settings: { PORTAL_URL: portal.url } });

    const response = await page.goto(`${site.url}/grades`);

    expect(response?.status()).toBe(421);
    await expect(page.getByText("Set PORTAL_URL to the app's address")).toBeVisible();
  });
}
