// examples/spa, as a team runs it in development and after going live.
import { execFileSync } from "node:child_process";
import { cpSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import type { Page } from "@playwright/test";
import { binary, expect, expectHeading, study } from "../fixtures/portal";
import { freePort, root, type Servers, type Settings } from "../fixtures/processes";
import { startCaddy, test } from "../fixtures/proxies";

const example = `${root}/examples/spa`;
const vite = `${example}/node_modules/.bin/vite`;

/** Vite locks its project and writes into it, so each test runs its own copy. */
function copyExample(servers: Servers): string {
  const copy = join(servers.folder, "spa");
  for (const name of [
    "api.py",
    "index.html",
    "package.json",
    "src",
    "tsconfig.json",
    "vite.config.ts",
  ]) {
    cpSync(join(example, name), join(copy, name), { recursive: true });
  }
  symlinkSync(join(example, "node_modules"), join(servers.folder, "node_modules"));
  return copy;
}

async function startApi(
  servers: Servers,
  project: string,
  port: number,
  env: Settings,
): Promise<void> {
  const command = [
    `${example}/.venv/bin/uvicorn`,
    "api:app",
    "--app-dir",
    project,
    "--port",
    `${port}`,
  ];
  await servers.start(port, command, { DATABASE: join(servers.folder, "app.db"), ...env });
}

async function saveNote(page: Page, note: string): Promise<void> {
  await page.getByLabel("Note").fill(note);
  await page.getByRole("button", { name: "Save" }).click();
  await expect(page.getByRole("status")).toHaveText("Saved");
}

test.use({ baseURL: undefined });

test("in development, with Vite and the demo", async ({ page, servers, watch }) => {
  watch.allow(401, 403, 503);
  const front = await freePort();
  const api = await freePort();
  const portal = await freePort();
  const site = `http://localhost:${front}`;
  const env = {
    PORTAL_ADDRESS: `http://127.0.0.1:${portal}`,
    API_ADDRESS: `http://127.0.0.1:${api}`,
  };
  const demo = await servers.start(portal, [binary, "demo", "--url", site], {
    PORTAL_LISTEN: `127.0.0.1:${portal}`,
  });
  const project = copyExample(servers);
  await startApi(servers, project, api, { ...env, APP_URL: site, ADMINS: "petrova" });
  await servers.start(front, [vite, project, "--host", "127.0.0.1", "--port", `${front}`], env);
  const signInAs = async (login: string, link: string) => {
    await page.goto(site + link);
    await page.getByRole("link", { name: "Sign in with TPU" }).click();
    await page.getByLabel("Login").fill(login);
    await page.getByLabel("Password").fill("demo");
    await page.keyboard.press("Enter");
    await expect(page).toHaveURL(site + link);
  };

  await page.goto(site);
  await expect(page.getByText("People with a note: 0")).toBeVisible();
  await signInAs("ivanov", "/#/my/note");
  await expect(page.getByText("Group 8К41")).toBeVisible();
  await saveNote(page, "Сдать отчёт");
  const forgeries: Settings[] = [{ origin: "http://sibling.localhost" }, { origin: "null" }, {}];
  for (const headers of forgeries) {
    const forged = await page.request.put(`${site}/api/me/note`, { headers, data: { note: "x" } });
    expect(forged.status()).toBe(403);
  }
  await page.getByRole("link", { name: "Admin" }).click();
  await expect(page.getByRole("alert")).toContainText("not allowed");

  await page.getByRole("button", { name: "Sign out" }).click();
  await expect(page.getByText("People with a note: 1")).toBeVisible();
  const posing = { headers: { "x-auth-request-user": "1004" } };
  expect((await page.request.get(`${site}/api/me`, posing)).status()).toBe(401);
  await signInAs("petrova", "/#/admin");
  await expect(page.getByRole("listitem")).toHaveText(["Иванов Иван Иванович: Сдать отчёт"]);

  await servers.stop(demo, "SIGKILL");
  await page.getByRole("link", { name: "My note" }).click();
  await expect(page.getByRole("alert")).toContainText("Try again");
});

test("live, built and behind Caddy, with other settings only", async ({
  page,
  tpu,
  servers,
  portal,
  watch,
}) => {
  watch.allow(401, 403);
  const project = copyExample(servers);
  execFileSync(vite, ["build", project]);
  const port = await freePort();
  const api = await freePort();
  const site = `http://localhost:${port}`;
  await portal.start({ PORTAL_URL: site, PORTAL_TRUSTED_PROXIES: "127.0.0.1" });
  await startApi(servers, project, api, {
    PORTAL_ADDRESS: `http://${portal.address}`,
    APP_URL: site,
  });
  const env = {
    SITE: site,
    PORTAL: portal.address,
    APP: `127.0.0.1:${api}`,
    SIGN_IN_PUBLIC_PATHS: "*",
  };
  await startCaddy(servers, port, "forward-auth.Caddyfile", env);

  await tpu.update({ studies: [study] });
  await page.goto(`${site}/#/my/note`);
  await page.getByRole("link", { name: "Sign in with TPU" }).click();
  await tpu.submitForm();
  await expectHeading(page, "My note");
  await expect(page.getByText(`Group ${study.gruppa}`)).toBeVisible();
  await saveNote(page, "live");
  // With no admins set, nobody is one.
  expect((await page.request.get(`${site}/api/users`)).status()).toBe(403);
  await page.getByRole("button", { name: "Sign out" }).click();
  await expect(page.getByRole("link", { name: "Sign in" })).toBeVisible();
});

test("a logout by fetch leaves TPU's session alive, as the docs warn", async ({
  page,
  tpu,
  portal,
  watch,
}) => {
  watch.allow(401, "CORS policy", "net::ERR_FAILED");
  // A page with no Content-Security-Policy, as the example's own is.
  const blankPage = `${portal.url}/blank`;
  await page.route(blankPage, (route) =>
    route.fulfill({ body: '<link rel="icon" href="data:,">', contentType: "text/html" }),
  );
  await tpu.signIn(page.context(), `${portal.url}/auth/login`);
  await page.goto(blankPage);

  await page.evaluate(() => fetch("/auth/logout", { method: "POST" }).catch(() => undefined));
  expect((await page.request.get(`${portal.url}/auth/me`)).status()).toBe(401);

  // Nobody types a password here.
  await page.goto(`${portal.url}/auth/login?return_to=/auth/me`);
  await expect(page.getByText(tpu.account.login)).toBeVisible();
});
