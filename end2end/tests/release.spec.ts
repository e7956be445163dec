// The packaged binary, which every test runs from an empty folder.
import { join } from "node:path";
import type { Response } from "@playwright/test";
import lighthouse from "lighthouse";
import { expect, expectHeading, fullName, hydrated, study, test } from "../fixtures/portal";
import { freePort } from "../fixtures/processes";
import { TpuUser } from "../fixtures/tpu";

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
  // The lower limits catch a measurement that has missed the real files.
  expect(code).toBeGreaterThan(50_000);
  expect(code).toBeLessThanOrEqual(260_000);
  expect(markup).toBeGreaterThan(2_000);
  expect(markup).toBeLessThanOrEqual(14_000);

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

test("the time of a sign-in with no page @benchmark", async ({ playwright, browser, portal }) => {
  const user = await TpuUser.create();
  for (const [kind, open] of [
    ["browser context", () => browser.newContext()],
    ["request context", () => playwright.request.newContext({ baseURL: portal.url })],
  ] as const) {
    const times: number[] = [];
    for (let run = 0; run < 21; run++) {
      const client = await open();
      const started = performance.now();
      await user.signIn(client);
      times.push(Math.round(performance.now() - started));
      await ("close" in client ? client.close() : client.dispose());
    }
    times.sort((a, b) => a - b);
    console.log(`${kind}: median ${times[10]} ms, slowest ${times[20]} ms`);
    expect(times[10]).toBeLessThan(100);
  }
});

// Performance varies with the machine's speed, so only scripts/bench asks for it, as a median.
const audits: [title: string, minimums: Record<string, number>, runs: number][] = [
  ["accessibility and best practices", { accessibility: 1, "best-practices": 1 }, 1],
  ["performance @benchmark", { performance: 0.95 }, 5],
];
for (const [title, minimums, runs] of audits) {
  test(`Lighthouse, mobile: ${title}`, async ({
    playwright,
    launchOptions,
    servers,
    portal,
    tpu,
  }) => {
    test.setTimeout(runs * 270_000);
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
      const reports = [];
      for (let run = 0; run < runs; run++) {
        const report = (await lighthouse(portal.url + path, flags))?.lhr;
        expect(report?.finalDisplayedUrl).toBe(portal.url + path);
        reports.push(report);
      }
      for (const [name, minimum] of Object.entries(minimums)) {
        const scores = reports.map((report) => report?.categories[name].score ?? 0);
        scores.sort((a, b) => a - b);
        console.log(`${path} ${name}: ${scores.join(", ")}`);
        expect(scores[Math.floor(runs / 2)]).toBeGreaterThanOrEqual(minimum);
      }
    }
    await context.close();
  });
}
