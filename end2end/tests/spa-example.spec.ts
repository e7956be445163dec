// examples/spa, as a team runs it in development and after going live.
import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { binary, expect, expectHeading, study } from "../fixtures/portal";
import { freePort, pathOf, type Settings } from "../fixtures/processes";
import { startCaddy, test } from "../fixtures/proxies";
import { copyExample, saveNote, startApi, startExample, vite } from "../fixtures/spa";

test.use({ baseURL: undefined });

test("in development, with Vite and the demo", async ({ page, servers, watch }) => {
  watch.allow(401, 403, 502, 503);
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

test("the dev server gives out no file but the page's own", async ({ request, servers }) => {
  const { url, project } = await startExample(servers, "dev");
  await expect(await request.get(`${url}/src/main.tsx`)).toBeOK();

  const secret = "This text is private.";
  mkdirSync(join(project, "data"));
  for (const file of ["app.db", "api.py", "demo.env", "data/key", "data/admin.json", "a.html"]) {
    writeFileSync(join(project, file), JSON.stringify(secret));

    for (const path of [`/${file}`, `/${file}?import&raw`, `/@fs${project}/${file}`]) {
      const reply = await request.get(url + path);
      expect.soft(await reply.text(), path).not.toContain(secret);
    }
  }
});

test("the example's own tests run beside its dev server", async ({ servers }) => {
  const project = copyExample(servers);
  const port = await freePort();
  await servers.start(port, [vite, project, "--host", "127.0.0.1", "--port", `${port}`]);

  // The copy gets free ports in place of the four fixed ones.
  const configFile = join(project, "playwright.config.ts");
  let config = readFileSync(configFile, "utf8");
  for (const fixedPort of [3174, 4174, 5174, 8174]) {
    config = config.replace(new RegExp(`\\b${fixedPort}\\b`, "g"), `${await freePort()}`);
  }
  writeFileSync(configFile, config);

  const env = {
    PATH: [dirname(binary), process.env.PATH].join(delimiter),
    HOME: servers.folder,
    CHROMIUM: pathOf("chromium"),
    npm_config_update_notifier: "false",
  };
  const args = ["test", "--", "--grep", "opens the list"];
  const report = execFileSync("npm", args, { cwd: project, env, encoding: "utf8" });
  expect(report).toContain("2 passed");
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
