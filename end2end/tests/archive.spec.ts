// The archive that scripts/test-archive names, from unpacking to going live.
import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { type Unpacked, unpack } from "../fixtures/archive";
import { test as base, expect, expectHeading, fullName, hydrated, study } from "../fixtures/portal";
import { freePort } from "../fixtures/processes";
import { emulatorUrl } from "../fixtures/tpu";

const archive = `${process.env.ARCHIVE}`;
const test = base.extend<{ unpacked: Unpacked }>({
  unpacked: ({ servers }, use) => use(unpack(archive, servers.folder)),
});
test.use({ baseURL: undefined });

/** As Notepad saves it: a byte-order mark, and CRLF. */
function saveAsNotepad(path: string, lines: string[]): void {
  writeFileSync(path, `\uFEFF${lines.join("\r\n")}`);
}

function run(
  { command: [file, ...args], env }: Unpacked,
  ...words: string[]
): [number | null, string] {
  const options = { env: { PATH: process.env.PATH, ...env }, encoding: "utf8" } as const;
  const { status, stdout, stderr } = spawnSync(file, [...args, ...words], options);
  return [status, stdout + stderr];
}

test("it says what to type, and that starts the team's demo", async ({
  page,
  servers,
  unpacked,
}) => {
  expect(run(unpacked)).toEqual([2, expect.stringMatching(/\.[/\\]tpu-portal demo/)]);
  const port = await freePort();
  saveAsNotepad(join(unpacked.folder, "команда.toml"), [
    "[[accounts]]",
    "user_id = 7",
    'login = "olga"',
    'first_name = "Ольга"',
  ]);
  const env = { ...unpacked.env, PORTAL_LISTEN: `127.0.0.1:${port}` };
  await servers.start(port, [...unpacked.command, "demo", "--config", "команда.toml"], env);
  await page.goto(`http://localhost:${port}/profile`);
  await page.getByLabel("Login").fill("olga");
  await page.getByLabel("Password").fill("demo");
  await page.keyboard.press("Enter");
  await expectHeading(page, "Ольга");
  await hydrated(page);
});

test("doctor, the main flow, a restart and sessions", async ({ page, servers, tpu, unpacked }) => {
  const port = await freePort();
  const site = `http://localhost:${port}`;
  saveAsNotepad(join(unpacked.folder, ".env"), [
    "TPU_CLIENT_ID=demo",
    "# Из кабинета",
    "TPU_CLIENT_SECRET='demo-secret'",
    `TPU_OAUTH_URL=${emulatorUrl}`,
    `TPU_API_URL=${emulatorUrl}/v2`,
    "TPU_API_KEY=demo-api-key",
    `PORTAL_URL=${site}`,
    `PORTAL_LISTEN=127.0.0.1:${port}`,
  ]);
  expect(run(unpacked, "doctor")).toEqual([0, expect.stringMatching(/ok +credentials/)]);

  const serve = () => servers.start(port, [...unpacked.command, "serve"], unpacked.env);
  const first = await serve();
  await tpu.update({ studies: [study] });
  await page.goto(site);
  await hydrated(page);
  await page.getByRole("link", { name: "Sign in with TPU" }).click();
  await tpu.submitForm();
  await expectHeading(page, fullName);
  await expect(page.getByText(study.gruppa)).toBeVisible();
  await page.getByRole("button", { name: "Renew token" }).click();
  await expect(page.getByRole("status")).toHaveText("Token renewed");
  await page.waitForLoadState("networkidle");

  await servers.stop(first, "SIGKILL");
  await serve();
  await page.goto(`${site}/sessions`);
  await expect(page.getByText("This device")).toBeVisible();
  expect(await tpu.calls()).toMatchObject({ exchange: 1, refresh: 1 });
  expect(run(unpacked, "doctor")).toEqual([0, expect.stringMatching(/ok +database/)]);
  expect(run(unpacked, "sessions", "list")).toEqual([
    0,
    expect.stringContaining(tpu.account.login),
  ]);

  await hydrated(page);
  await page.getByRole("button", { name: "Sign out" }).click();
  await expect(page.getByRole("link", { name: "Sign in with TPU" })).toBeVisible();
  await tpu.signIn(page.request, `${site}/auth/login`);
  const revoked = run(unpacked, "sessions", "revoke", "--user", tpu.account.login);
  expect(revoked).toEqual([0, expect.stringContaining("ended: 1")]);
  await expect.poll(async () => (await page.request.get(`${site}/auth/me`)).status()).toBe(401);
});
