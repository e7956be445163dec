// A request that gets no answer, as on a weak mobile network, ends in a message or a second try.
import { createServer, request } from "node:http";
import type { Page } from "@playwright/test";
import { test as exampleTest, open } from "../fixtures/example";
import { expect, hydrated, study, test } from "../fixtures/portal";

const noAnswer = "the server did not answer";

/**
 * Does `action`, whose call of the server function `name` is never answered. Then it moves the
 * page's clock on by 10 seconds, which is the longest that a user may have to wait.
 */
async function loseCall(page: Page, name: string, action: () => Promise<unknown>): Promise<void> {
  const url = `**/api/${name}`;
  await page.route(url, () => {}, { times: 1 });
  await Promise.all([page.waitForRequest(url), action()]);
  await page.clock.fastForward(10_000);
}

test.beforeEach(({ page }) => page.clock.install());

test("Sign in follows its plain link", async ({ page }) => {
  await page.goto("/");
  await hydrated(page);
  const link = page.getByRole("link", { name: "Sign in with TPU" });

  await loseCall(page, "start_sign_in", () => link.click());
  await expect(page.getByLabel("Password")).toBeVisible();
});

test("Sign out says so, and works at the next press", async ({ page, tpu }) => {
  await tpu.signInAs();
  await hydrated(page);
  const button = page.getByRole("button", { name: "Sign out" });

  await loseCall(page, "log_out", () => button.click());
  await expect(page.getByRole("status")).toContainText(noAnswer);
  await button.click();
  await expect(page.getByRole("link", { name: "Sign in with TPU" })).toBeVisible();
});

for (const [name, path, label, success] of [
  ["renew_token", "/profile", "Renew token", "Token renewed"],
  ["remember_device", "/sessions", "Stay signed in", "Saved"],
  ["end_device", "/sessions", "End: Firefox, Windows", "Sign-in ended"],
  ["end_other_devices", "/sessions", "End all others", "All other sign-ins ended"],
]) {
  test(`"${label}" says so, and works at the next press`, async ({ page, tpu, otherDevice }) => {
    await otherDevice();
    await tpu.signInAs({}, path);
    await hydrated(page);
    const button = page.getByRole("button", { name: label });

    await loseCall(page, name, () => button.click());
    await expect(page.getByRole("status")).toContainText(noAnswer);
    await button.click();
    await expect(page.getByRole("status")).toHaveText(success);
  });
}

for (const [name, link, message, label, data] of [
  ["list_devices", "Devices", noAnswer, "Try again", "This device"],
  ["list_studies", "Profile", "could not get these details", "Try again", study.gruppa],
  ["token_status", "Profile", "could not load the token", "Renew token", "in 24 hours"],
]) {
  test(`the data of ${name} can be asked for again`, async ({ page, context, tpu }) => {
    await tpu.update({ studies: [study] });
    await tpu.signIn(context);
    await page.goto("/");
    await hydrated(page);

    await loseCall(page, name, async () => {
      await page.getByRole("link", { name: link, exact: true }).click();
      await expect(page.getByRole("heading", { level: 1 })).toBeFocused();
    });
    await expect(page.getByText(message)).toBeVisible();
    await page.getByText(label, { exact: true }).click();
    await expect(page.getByText(data)).toBeVisible();
  });
}

test("a response that stops halfway has the same limit", async ({ page, portal, servers, tpu }) => {
  const proxy = createServer((incoming, outgoing) => {
    const { url, method, headers } = incoming;
    if (url === "/api/renew_token") {
      outgoing.writeHead(200, { "content-type": "application/json" }).write("nu");
      return;
    }
    const upstream = request(`http://${portal.address}${url}`, { method, headers }, (reply) => {
      reply.pipe(outgoing.writeHead(reply.statusCode ?? 502, reply.headers));
    });
    incoming.pipe(upstream.on("error", () => outgoing.destroy()));
  });
  const site = `http://localhost:${await servers.serve(proxy)}`;
  await portal.start({ PORTAL_URL: site });
  await tpu.signInAs({}, `${site}/profile`);
  await hydrated(page);

  const headers = page.waitForResponse("**/api/renew_token");
  await page.getByRole("button", { name: "Renew token" }).click();
  await headers;
  await page.clock.fastForward(10_000);
  await expect(page.getByRole("status")).toContainText("did not go through");
});

exampleTest("a LogoutForm with no on_error sends its plain form", async ({ page, tpu }) => {
  await tpu.signInAs();
  await open(page, "/");

  await loseCall(page, "log_out", () => page.getByRole("button", { name: "Sign out" }).click());
  await expect(page.getByRole("link", { name: "Sign in" })).toBeVisible();
});
