// A browser whose session was ended on purpose goes through TPU's logout before it signs in again.
import { execFileSync } from "node:child_process";
import type { Page } from "@playwright/test";
import { echoApp } from "../apps/echo";
import { startExample } from "../fixtures/example";
import { binary, expect, expectHeading, fullName, hydrated, provider } from "../fixtures/portal";
import { freePort, root } from "../fixtures/processes";
import { proxies, test } from "../fixtures/proxies";
import { emulatorUrl } from "../fixtures/tpu";
import { deadEnd, TpuRelay } from "../fixtures/tpu-relay";

const query = "?q=%D0%AF%26b";

test.beforeEach(({ watch }) => watch.allow(401, 404, "preloaded using link preload but not used"));

/** Expects TPU's form, and that the next person signs in there as themselves, on `link`. */
async function nextPersonSignsIn(page: Page, link: string): Promise<void> {
  await page.getByLabel("Login").fill("kim");
  await page.getByLabel("Password").fill("demo");
  await page.keyboard.press("Enter");
  await expect(page).toHaveURL(link);
  const me = await page.request.get(new URL("/auth/me", page.url()).href);
  expect(await me.json()).toMatchObject({ login: "kim" });
}

for (const javaScriptEnabled of [true, false]) {
  test.describe(`scripts: ${javaScriptEnabled}`, () => {
    test.use({ javaScriptEnabled });

    test("Reload after End on the phone meets TPU's form", async ({
      page,
      portal,
      tpu,
      pageAs,
    }) => {
      await tpu.signInAs({}, `/profile${query}`);
      await expectHeading(page, fullName);
      const phone = await pageAs(tpu);
      await phone.goto("/sessions");
      await phone.getByRole("button", { name: "End: " }).click();
      await expect(phone.getByRole("listitem")).toHaveCount(1);

      await portal.start();
      await page.reload();
      await nextPersonSignsIn(page, `/profile${query}`);
    });

    test("Sign in after a logout in an outage meets TPU's form", async ({
      page,
      portal,
      servers,
      tpu,
    }) => {
      const relay = await TpuRelay.start(servers);
      await portal.start(relay.settings);
      await tpu.signInAs();
      await expectHeading(page, fullName);
      const signIn = async () => {
        await page.goto("/");
        if (javaScriptEnabled) await hydrated(page);
        await page.getByRole("link", { name: "Sign in with TPU" }).click();
      };

      const workingPage = relay.logoutPage;
      relay.logoutPage = deadEnd;
      await page.getByRole("button", { name: "Sign out" }).click();
      await expectHeading(page, "TPU is down");
      await signIn();
      await expectHeading(page, "TPU is down");

      relay.logoutPage = workingPage;
      await signIn();
      await nextPersonSignsIn(page, "/profile");
    });
  });
}

test("a logout page that never comes back locks nobody out", async ({
  page,
  portal,
  servers,
  tpu,
}) => {
  const relay = await TpuRelay.start(servers);
  await portal.start(relay.settings);
  relay.logoutPage = (response, passOn, path) => {
    response.setHeader("clear-site-data", '"cookies"');
    deadEnd(response, passOn, path);
  };
  await tpu.signInAs();
  await page.getByRole("button", { name: "Sign out" }).click();
  await expectHeading(page, "TPU is down");

  await page.goto("/profile");
  await expectHeading(page, "TPU is down");
  await page.goto("/profile");
  await nextPersonSignsIn(page, "/profile");
});

test("a form may lead to TPU, and from there to another host", async ({
  page,
  portal,
  servers,
  tpu,
  watch,
}) => {
  watch.allow(403);
  const relay = await TpuRelay.start(servers);
  await portal.start({ ...relay.settings, PORTAL_ALLOW: "kim" });
  relay.logoutPage = (response, _, path) => {
    response.writeHead(302, { location: emulatorUrl + path }).end();
  };

  await tpu.signInAs({}, `/profile${query}`);
  await page.getByRole("button", { name: "Switch account" }).click();
  await nextPersonSignsIn(page, `/profile${query}`);
});

test("the fixture signs in after a logout that it did not follow", async ({ context, tpu }) => {
  await tpu.signIn(context);
  await context.request.post("/auth/logout", { maxRedirects: 0 });
  await tpu.signIn(context);
  expect((await context.request.get("/auth/me")).status()).toBe(200);
});

for (const app of ["Leptos", "axum", ...proxies] as const) {
  test(`${app}: the next person meets TPU's form`, async ({ page, servers, tpu, behind }) => {
    const start = async () => {
      if (app === "Leptos") return startExample(servers);
      if (app !== "axum") return (await behind(app, await servers.serve(echoApp()))).url;

      const port = await freePort();
      const url = `http://localhost:${port}`;
      const settings = { ...provider, PORT: String(port), PORTAL_URL: url };
      await servers.start(port, [`${root}/target/debug/example-axum`], settings);
      return url;
    };
    const site = await start();
    const link = `${site}${proxies.some((it) => it === app) ? "/page" : "/private"}${query}`;
    await tpu.signInAs({}, link);

    await test.step("after a revocation", async () => {
      const revoke = ["sessions", "revoke", "--all"];
      execFileSync(binary, revoke, { cwd: servers.folder, env: provider, stdio: "ignore" });
      const status = async () => (await page.request.get(`${site}/auth/me`)).status();
      await expect.poll(status).toBe(401);
      await page.goto(link);
      await nextPersonSignsIn(page, link);
    });

    await test.step("after a logout by fetch, which cannot visit TPU", async () => {
      await page.evaluate(async () => {
        await fetch("/auth/logout", { method: "POST", redirect: "manual" });
      });
      await page.goto(link);
      await nextPersonSignsIn(page, link);
    });
  });
}
