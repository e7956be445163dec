// fixtures/tpu.ts, as other people's suites use it. examples/spa has its setup project.
import { spawnSync } from "node:child_process";
import { cpSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { binary, expect, expectHeading, fullName, test } from "../fixtures/portal";
import { freePort, root } from "../fixtures/processes";
import { emulatorUrl, signIn, TpuUser } from "../fixtures/tpu";

test("a browser context and a request context sign in with no page", async ({
  context,
  request,
  page,
  tpu,
}) => {
  await tpu.signIn(context);
  await page.goto("/profile");
  await expectHeading(page, fullName);
  await signIn(request, { login: "kim" }, "/sessions");
  expect(await (await request.get("/auth/me")).json()).toMatchObject({ user_id: 1002 });

  // Signing in again is as someone else, although the emulator remembers the first.
  await tpu.signIn(request);
  expect(await (await request.get("/auth/me")).json()).toMatchObject({ login: tpu.account.login });
  expect((await tpu.calls()).exchange).toBe(2);
});

test("several users at once each have their own page and controls", async ({ pageAs, portal }) => {
  await portal.start({ PORTAL_RECHECK_INTERVAL: "1s" });
  const users = [await TpuUser.create({ first_name: "Пётр" }), await TpuUser.create()];
  const [first, second] = await Promise.all(users.map((user) => pageAs(user)));
  await first.goto("/profile");
  await expectHeading(first, "Иванов Пётр Иванович");
  await users[0].revokeTokens();
  await expect.poll(async () => (await first.request.get("/auth/me")).status()).toBe(401);
  await second.goto("/profile");
  await expectHeading(second, fullName);
});

test("a sign-in that cannot work names its cause", async ({
  playwright,
  portal,
  servers,
  request,
}) => {
  const kim = { login: "kim" };
  const nowhere = `http://localhost:${await freePort()}/auth/login`;
  await expect(signIn(request, kim, nowhere)).rejects.toThrow(`No app answers at ${nowhere}`);
  await expect(
    signIn(await playwright.request.newContext({ baseURL: undefined }), kim),
  ).rejects.toThrow("baseURL");
  await expect(signIn(request, kim, "/login")).rejects.toThrow("404, and starts no sign-in");
  await expect(signIn(request, { login: "nobody" })).rejects.toThrow("No account nobody");
  await expect(signIn(request, kim, `http://${portal.address}/auth/login`)).rejects.toThrow(
    `the app's own URL is ${portal.url}`,
  );
  for (const [settings, cause] of [
    [{ PORTAL_ALLOW: "ivanov" }, "did not let kim in: its callback answered 403"],
    [{ TPU_CLIENT_ID: "unknown" }, "refuses the app's client"],
  ] as const) {
    await portal.start(settings);
    await expect(signIn(request, kim)).rejects.toThrow(cause);
  }
  const port = await freePort();
  await servers.start(port, [binary, "demo"], { PORTAL_LISTEN: `127.0.0.1:${port}` });
  await expect(signIn(request, kim, `http://localhost:${port}/auth/login`)).rejects.toThrow(
    `but TPU_EMULATOR_URL is ${emulatorUrl}`,
  );
});

test("a copy of the file says when the emulator is missing or is something else", async ({
  servers,
  portal,
}) => {
  cpSync(`${root}/end2end/fixtures/tpu.ts`, join(servers.folder, "tpu.ts"));
  symlinkSync(`${root}/end2end/node_modules`, join(servers.folder, "node_modules"));
  const spec = `import { test, TpuUser } from "./tpu"; test("", () => TpuUser.create());`;
  writeFileSync(join(servers.folder, "theirs.spec.ts"), spec);
  for (const [url, output] of [
    [`${emulatorUrl}/`, "1 passed"],
    [`http://127.0.0.1:${await freePort()}`, "Error: No emulator answers at http://127.0.0.1"],
    [portal.url, `Error: What answers at ${portal.url} is not the emulator`],
  ]) {
    const env = { PATH: process.env.PATH, TPU_EMULATOR_URL: url };
    const run = spawnSync("node_modules/.bin/playwright", ["test"], { cwd: servers.folder, env });
    expect(`${run.stdout}`).toContain(output);
  }
});
