// The portal and the examples pass checkSignIn. scripts/test runs the Flask example's own tests.
import { startDjango } from "../fixtures/django";
import { startEmulator } from "../fixtures/emulator";
import { startExample as startLeptos } from "../fixtures/example";
import { flaskFields, startFlask } from "../fixtures/flask";
import { NO_REFRESH_AFTER_401, NO_REFRESH_BY_CLOCK } from "../fixtures/mistakes";
import { expect, provider, test } from "../fixtures/portal";
import { freePort, root, type Servers } from "../fixtures/processes";
import { startExample as startSpa } from "../fixtures/spa";
import { CHECK_COUNT, type Fields, runChecks } from "../fixtures/team-suite";
import { emulatorUrl } from "../fixtures/tpu";

test.use({ baseURL: undefined });
test.describe.configure({ timeout: 240_000 });

/** These routes are the same in every app that uses tpu-auth or the portal. */
const ourRoutes = {
  loginUrl: "/auth/login",
  returnParameter: "return_to",
  tokenUrl: "/tpu-api/auth/user",
};
const withRestApi = { TPU_API_URL: `${emulatorUrl}/v2`, TPU_API_KEY: "demo-api-key" };

async function expectAllToPass(servers: Servers, baseURL: string, fields: Fields): Promise<void> {
  const { passed, ...others } = await runChecks(servers, { baseURL, fields });
  expect(others).toEqual({ failed: {}, skipped: {}, errors: [] });
  expect(passed).toHaveLength(CHECK_COUNT);
}

test("the portal passes every check", async ({ servers, portal }) => {
  await expectAllToPass(servers, portal.url, { ...ourRoutes, privateUrl: "/profile" });
});

test("the Leptos example passes every check", async ({ servers }) => {
  const url = await startLeptos(servers, withRestApi);
  await expectAllToPass(servers, url, { ...ourRoutes, privateUrl: "/" });
});

test("the axum example passes every check", async ({ servers }) => {
  const port = await freePort();
  const url = `http://localhost:${port}`;
  const settings = { ...provider, ...withRestApi, PORT: `${port}`, PORTAL_URL: url };
  await servers.start(port, [`${root}/target/debug/example-axum`], settings);
  await expectAllToPass(servers, url, { ...ourRoutes, privateUrl: "/private" });
});

test("the SPA example passes every check", async ({ servers }) => {
  const { url } = await startSpa(servers, "preview");
  await expectAllToPass(servers, url, { ...ourRoutes, privateUrl: "/#/my/note" });
});

test("the Django example passes every check", async ({ servers, portal }) => {
  const url = `http://localhost:${await freePort()}`;
  await startDjango(servers, portal, url);
  await expectAllToPass(servers, url, { ...ourRoutes, privateUrl: "/notes/" });
});

const TOKEN_CHECKS = ["refresh", "outage", "revoked"];

for (const [when, edit] of [
  ["by the clock", NO_REFRESH_AFTER_401],
  ["after a 401", NO_REFRESH_BY_CLOCK],
] as const) {
  test(`an app may refresh only ${when}`, async ({ servers }) => {
    const baseURL = await startFlask(servers, [edit]);
    const options = { baseURL, fields: flaskFields, only: TOKEN_CHECKS };
    const { passed, failed } = await runChecks(servers, options);

    expect(failed).toEqual({});
    expect(passed).toHaveLength(4);
  });
}

// These are the dialects that docs/own-code.md names. Only the checks with tokens can tell them apart.
for (const dialect of [
  ['errors = "league9"', "allow_basic_auth = false", "require_state = true", 'pkce = "required"'],
  ['errors = "yii"', "rotate_refresh_tokens = false"],
]) {
  test(`the Flask example works with ${dialect.join(", ")}`, async ({ servers }) => {
    const { url: emulator, log } = await startEmulator(servers, dialect);
    const settings = { TPU_OAUTH_URL: emulator, TPU_API_URL: `${emulator}/v2` };
    const baseURL = await startFlask(servers, [], settings);
    const options = { baseURL, emulator, fields: flaskFields, only: TOKEN_CHECKS };
    const { passed, failed } = await runChecks(servers, options);

    expect(failed).toEqual({});
    expect(passed).toHaveLength(4);
    expect(log()).not.toContain("warning");
  });
}

test("a check that needs a missing field is skipped, and says so", async ({ servers }) => {
  const baseURL = await startFlask(servers, [["SignIn(user, token)", "SignIn(user, None)"]]);
  const fields = { loginUrl: "/login", privateUrl: "/me" };
  const only = ["not checked", "a user signs in", "never reach the browser"];
  const { passed, failed, skipped } = await runChecks(servers, { baseURL, fields, only });

  expect(failed).toEqual({});
  expect(passed).toHaveLength(2);
  expect(Object.values(skipped)).toEqual([
    ...Array(2).fill("checkSignIn was given no `returnParameter`"),
    ...Array(4).fill("checkSignIn was given no `tokenUrl`"),
  ]);
});
