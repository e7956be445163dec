// The packaged binary, which every test runs from an empty folder.
import { join } from "node:path";
import type { Response } from "@playwright/test";
import lighthouse from "lighthouse";
import { expect, expectHeading, fullName, hydrated, study, test } from "../fixtures/portal";
import { freePort } from "../fixtures/processes";

test("the profile is within its size budget, and its assets are cached for good", async ({
  page,
  tpu,
}) => {
  await tpu.signInAs({ studies: [study] });
  await page.waitForLoadState("networkidle");
  const session = await page.context().newCDPSession(page);
  await session.send("Network.clearBrowserCache");
  const responses: Response[] = [];
  page.on("response", (response) => responses.push(response));
  await page.goto("/profile", { waitUntil: "networkidle" });

  const bytes = async (pattern: RegExp, count: number) => {
    const matching = responses.filter((response) => pattern.test(response.url()));
    expect(matching).toHaveLength(count);
    const sizes = await Promise.all(matching.map((response) => response.request().sizes()));
    return sizes.reduce((sum, size) => sum + size.responseBodySize, 0);
  };
  const code = await bytes(/\.(wasm|js)$/, 2);
  const markup = await bytes(/(\/profile|\.css)$/, 2);
  console.log(`wasm and JS: ${code} bytes; HTML and CSS: ${markup} bytes`);
  expect([code > 50_000, code <= 230_000, markup > 2_000, markup <= 14_000]).not.toContain(false);

  for (const asset of responses.filter((response) => /\.(wasm|js|css)$/.test(response.url()))) {
    expect(asset.url()).toMatch(/\/auth\/assets\/[0-9a-f]{16}\//);
    expect(asset.headers()["cache-control"]).toContain("immutable");
    const otherVersion = await page.request.get(asset.url().replace(/[0-9a-f]{16}/, "0"));
    expect([otherVersion.status(), otherVersion.headers()["cache-control"]]).toEqual([
      404,
      "no-store",
    ]);
  }
});

test("an open tab works across a restart, and reloads for a release that it cannot read", async ({
  page,
  tpu,
  portal,
}) => {
  await tpu.signInAs();
  await page.waitForLoadState("networkidle");
  await portal.start();
  const renew = page.getByRole("button", { name: "Renew token" });
  await renew.click();
  await expect(page.getByRole("status")).toHaveText("Token renewed");

  await page.route("**/api/renew_token", (route) => route.fulfill({ json: { new: "shape" } }));
  await renew.click();
  await expect(page.getByRole("status")).toContainText("did not go through");

  await page.route("**/api/current_build", (route) => route.fulfill({ json: "another" }));
  await Promise.all([page.waitForEvent("load"), renew.click()]);
  await hydrated(page);
  await expectHeading(page, fullName);
});

// Performance depends on the machine's speed, so only scripts/bench asks for it.
const audits: [string, Record<string, number>][] = [
  ["accessibility and best practices", { accessibility: 1, "best-practices": 1 }],
  ["performance @benchmark", { performance: 0.95 }],
];
for (const [title, minimums] of audits) {
  test(`Lighthouse, mobile: ${title}`, async ({
    playwright,
    launchOptions,
    servers,
    portal,
    tpu,
  }) => {
    test.slow();
    const port = await freePort();
    const context = await playwright.chromium.launchPersistentContext(
      join(servers.folder, "profile"),
      {
        ...launchOptions,
        args: [`--remote-debugging-port=${port}`],
      },
    );
    const page = await context.newPage();
    await tpu.update({ studies: [study] });
    for (const path of ["/", "/profile", "/sessions"]) {
      if (path === "/profile") {
        await page.goto(portal.url + path);
        await tpu.submitForm(page);
      }
      await page.goto("about:blank");
      const flags = { port, onlyCategories: Object.keys(minimums) };
      const report = (await lighthouse(portal.url + path, flags))?.lhr;
      expect(report?.finalDisplayedUrl).toBe(portal.url + path);
      for (const [name, minimum] of Object.entries(minimums)) {
        console.log(`${path} ${name}: ${report?.categories[name].score}`);
        expect(report?.categories[name].score).toBeGreaterThanOrEqual(minimum);
      }
    }
    await context.close();
  });
}
