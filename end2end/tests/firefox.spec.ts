// The portal in Firefox.
import { createServer, request } from "node:http";
import type { Browser, Page } from "puppeteer-core";
import { launch, shows, submitForm } from "../fixtures/browsers";
import { test as base, expect, fullName } from "../fixtures/portal";
import type { Tpu } from "../fixtures/tpu";

const test = base.extend<{ firefox: Browser }>({
  // biome-ignore lint/correctness/noEmptyPattern: Playwright reads a fixture's needs from this pattern
  firefox: async ({}, use) => {
    const browser = await launch("Firefox");
    await use(browser);
    await browser.close();
  },
});

async function signIn(page: Page, { account }: Tpu): Promise<void> {
  await submitForm(page, account);
  await shows(page, "main[data-hydrated] h1", fullName);
}

test("sign in, renew, two tabs, log out and Back", async ({ firefox, portal, tpu }) => {
  test.slow();
  const page = await firefox.newPage();
  const errors: unknown[] = [];
  page.on("pageerror", (error) => errors.push(error));
  await page.goto(portal.url);
  await shows(page, "main[data-hydrated]");
  await page.click(".sign-in a");
  await signIn(page, tpu);

  await page.click(".panel button");
  await shows(page, "[role=status]", "Token renewed");
  expect(await tpu.calls()).toMatchObject({ refresh: 1, spent_refresh: 0 });

  const other = await firefox.newPage();
  await other.goto(`${portal.url}/sessions`);
  await shows(other, "main[data-hydrated]", "This device");

  await page.bringToFront();
  await page.goto(`${portal.url}/sessions`);
  await shows(page, "main[data-hydrated]", "This device");
  await page.click("nav button");
  await shows(other, "h1", "You are signed out");
  await shows(page, "main[data-hydrated] .sign-in");

  await page.evaluate(() => history.back());
  await shows(page, "[name=password]");
  expect(errors).toEqual([]);
});

test("a navigation through a service worker can sign in", async ({
  firefox,
  portal,
  servers,
  tpu,
}) => {
  test.slow();
  const modes = new Set<unknown>();
  const own: Record<string, [string, string]> = {
    "/install": ["text/html", "<script>navigator.serviceWorker.register('/worker.js')</script>"],
    "/worker.js": ["text/javascript", "onfetch = (it) => it.respondWith(fetch(it.request))"],
  };
  const front = createServer((incoming, outgoing) => {
    const { url = "", method, headers } = incoming;
    if (url in own)
      return outgoing.writeHead(200, { "content-type": own[url][0] }).end(own[url][1]);
    if (url === "/profile") modes.add(`${headers["sec-fetch-mode"]} ${headers["sec-fetch-dest"]}`);
    const upstream = request(`http://${portal.address}${url}`, { method, headers }, (reply) => {
      reply.pipe(outgoing.writeHead(reply.statusCode ?? 502, reply.headers));
    });
    return incoming.pipe(upstream.on("error", () => outgoing.destroy()));
  });
  const site = `http://localhost:${await servers.serve(front)}`;
  await portal.start({ PORTAL_URL: site });

  const page = await firefox.newPage();
  await page.goto(`${site}/install`);
  await page.evaluate(() => navigator.serviceWorker.ready.then(() => location.assign("/profile")));
  await signIn(page, tpu);
  expect([...modes]).not.toContain("navigate document");
});
