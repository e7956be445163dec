// Runs the files of deploy/ as they are.
import { createServer } from "node:http";
import { expect, expectHeading, fullName, hydrated } from "../fixtures/portal";
import { freePort } from "../fixtures/processes";
import { proxies, startCaddy, test } from "../fixtures/proxies";

/** An app that knows nothing of TPU: it shows the identity headers that it got. */
function smallApp() {
  return createServer((request, response) => {
    const identity = Object.entries(request.headers).filter(([name]) => /^x.auth/.test(name));
    const seen = { url: request.url, ...Object.fromEntries(identity.filter(([, value]) => value)) };
    response.setHeader("content-type", "text/html");
    response.end(`<link rel=icon href="data:,"><pre>${JSON.stringify(seen).replaceAll("&", "&amp;")}</pre>
      <a href="/auth/logout">Leave</a>`);
  });
}

for (const proxy of proxies) {
  test(`forward auth behind ${proxy}`, async ({ page, tpu, portal, servers, watch, behind }) => {
    watch.allow(403, 502, 503);
    const { url: site, settings } = await behind(proxy, await servers.serve(smallApp()));

    const forged = [
      "X-Auth-Request-User",
      "X-Auth-Request-Email",
      "X_Auth_Request_Name",
      "X-Auth_Request-User",
      "X-Auth-Request-Groups",
    ];
    await page.setExtraHTTPHeaders(Object.fromEntries(forged.map((name) => [name, "admin"])));
    const link = `/reports/2?q=%D0%AF%26b&rd=/x&return_to=/y&long=${"z".repeat(1800)}`;
    await page.goto(site + link);
    await page.getByRole("button", { name: "Decline" }).click();
    await expectHeading(page, "Sign-in declined");
    await expect(page.getByRole("link", { name: "Try again" })).toHaveCSS("font-weight", "600");
    await page.getByRole("link", { name: "Try again" }).click();
    await tpu.update({ email: undefined });
    await tpu.submitForm();
    expect(JSON.parse(await page.locator("pre").innerText())).toEqual({
      url: link,
      "x-auth-request-user": String(tpu.account.user_id),
      "x-auth-request-preferred-username": tpu.account.login,
      "x-auth-request-name": encodeURIComponent(fullName),
    });
    expect((await page.request.post(site + link, { data: "x".repeat(5_000) })).status()).toBe(200);

    // The app's host has no /profile to land on.
    for (const path of ["/auth/login", "/auth/callback?code=used&state=used"]) {
      await page.goto(site + path);
      await expect(page).toHaveURL(`${site}/`);
    }

    await portal.start({ ...settings, PORTAL_ALLOW: "kim" });
    await page.reload();
    await expectHeading(page, "You do not have access");

    await portal.start(settings);
    await page.reload();
    await page.getByRole("link", { name: "Leave" }).click();
    await page.getByRole("button", { name: "Sign out" }).click();
    await expect(page.getByLabel("Password")).toBeVisible();
    const fetchLike = { "sec-fetch-dest": "empty", "sec-fetch-mode": "cors" };
    expect((await page.request.get(site + link, { headers: fetchLike })).status()).toBe(401);
  });
}

test.describe("behind TLS", () => {
  test.use({ ignoreHTTPSErrors: true });

  test("the __Host- cookie is set, and really dropped at logout", async ({
    page,
    context,
    tpu,
    portal,
    servers,
  }) => {
    const port = await freePort();
    const site = `https://localhost:${port}`;
    await portal.start({ PORTAL_URL: site, PORTAL_TRUSTED_PROXIES: "127.0.0.1" });
    await startCaddy(servers, port, "tls.Caddyfile", { SITE: site, PORTAL: portal.address });
    // Caddy listens before it has made its certificate.
    await expect(() => page.request.get(`${site}/healthz`)).toPass();

    await tpu.signInAs({}, `${site}/profile`);
    await hydrated(page);
    expect(await context.cookies(site)).toMatchObject([
      { name: "__Host-tpu_session", secure: true, httpOnly: true, sameSite: "Lax" },
    ]);
    await page.getByRole("button", { name: "Sign out" }).click();
    await expect(page).toHaveURL(`${site}/`);
    expect(await context.cookies(site)).toEqual([]);
  });
});
