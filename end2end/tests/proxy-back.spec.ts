// Behind a proxy, Back shows nothing personal after a logout.
import { echoApp } from "../apps/echo";
import { browserNames, launch, shows, submitForm } from "../fixtures/browsers";
import { expect } from "../fixtures/portal";
import { proxies, type Site, test } from "../fixtures/proxies";

async function policyOf(site: Site, path: string, accept: string): Promise<string> {
  const { text } = await site.raw(`GET ${path}`, [`Accept: ${accept}`]);
  const lines = text.matchAll(/^cache-control: (.*)$/gim);
  return [...lines].map(([, value]) => value).join(", ");
}

for (const proxy of proxies) {
  for (const name of browserNames) {
    test(`${proxy}, ${name}: Back after a logout`, async ({ tpu, servers, behind }) => {
      const site = await behind(proxy, await servers.serve(echoApp()));
      const browser = await launch(name);
      try {
        const page = await browser.newPage();
        const go = (url: string) => page.evaluate((url) => location.assign(url), url);
        await page.goto(`${site.url}/page-with-policy`);
        await submitForm(page, tpu.account);
        await shows(page, "h1", "Marks");

        // The cache is on: it restores a page that the app lets it keep, with this change in it.
        await page.$eval("h1", (heading) => heading.append(", kept"));
        await go("/page?other");
        await shows(page, "h2", "/page?other");
        await page.evaluate(() => history.back());
        await shows(page, "h1", "Marks, kept");

        await go("/page");
        await shows(page, "h2", "/page.");
        await page.click("button");
        await shows(page, "[name=password]");
        await page.$eval("body", (body) => body.replaceChildren());
        await page.evaluate(() => history.back());
        await shows(page, "[name=password]");
      } finally {
        await browser.close();
      }
    });
  }

  test(`${proxy}: only a page with no policy gets no-store`, async ({ tpu, servers, behind }) => {
    const nginx = "add_header X-From-The-Server-Block kept;";
    const site = await behind(proxy, await servers.serve(echoApp()), { nginx });
    await tpu.signInAs({}, `${site.url}/page`);

    expect(await policyOf(site, "/page", "text/html,*/*")).toBe("no-store");
    expect(await policyOf(site, "/auth/me", "text/html,*/*")).toBe("no-store");
    expect(await policyOf(site, "/app.js", "*/*")).toBe("no-cache");
    expect(await policyOf(site, "/logo.png", "image/*")).toBe("no-cache");
    for (const accept of ["text/html", "*/*"]) {
      expect(await policyOf(site, "/page-with-policy", accept)).toBe("max-age=60");
    }

    const { text } = await site.raw("GET /page", ["Accept: text/html"]);
    expect(text.includes("X-From-The-Server-Block")).toBe(proxy === "nginx");
  });
}

test("nginx without the map still protects pages", async ({ tpu, servers, behind }) => {
  const site = await behind("nginx", await servers.serve(echoApp()), { withoutMap: true });
  await tpu.signInAs({}, `${site.url}/page`);

  expect(await policyOf(site, "/page", "text/html")).toBe("no-store");
  expect(await policyOf(site, "/page-with-policy", "text/html")).toBe("max-age=60, no-store");
  expect(await policyOf(site, "/page-with-policy", "*/*")).toBe("max-age=60");
  expect(await policyOf(site, "/app.js", "*/*")).toBe("no-cache");
});
