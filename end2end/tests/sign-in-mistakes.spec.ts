// Shows that each check of checkSignIn can fail, and that its failures are clear.
import { launch, shows, submitForm } from "../fixtures/browsers";
import { flaskFields, startFlask } from "../fixtures/flask";
import {
  CONSTANT_STATE,
  COOKIE_IS_ONLY_DELETED,
  LOCAL_LOGOUT,
  MISTAKES,
  NO_CACHE_CONTROL,
  NO_REFRESH_AFTER_401,
  NO_REFRESH_BY_CLOCK,
  OPEN_REDIRECT,
  TOKEN_IN_SESSION,
} from "../fixtures/mistakes";
import { expect, test } from "../fixtures/portal";
import { freePort } from "../fixtures/processes";
import { CHECK_COUNT, type Results, runChecks } from "../fixtures/team-suite";

test.use({ baseURL: undefined });
test.describe.configure({ timeout: 240_000 });

test("every check has a mistake to find", () => {
  expect(Object.keys(MISTAKES)).toHaveLength(CHECK_COUNT);
});

for (const [title, mistakes] of Object.entries(MISTAKES)) {
  for (const { name, edits, seen } of mistakes) {
    test(`"${title}" finds: ${name}`, async ({ servers }) => {
      const baseURL = await startFlask(servers, edits);
      const { failed } = await runChecks(servers, { baseURL, fields: flaskFields, only: [title] });

      expect(failed[title]).toMatch(/^Error: Seen: .+\n\nHarm: .+\n\nFix: .+$/);
      expect(failed[title]).toContain(seen);
      expect(failed[title]).not.toMatch(/[\da-f]{100}|demo-secret/);
    });

    // All the checks for every mistake take a quarter of an hour, so they run only on request.
    if (process.env.ALL_CHECKS) {
      test(`few checks fail: ${title}: ${name}`, async ({ servers }) => {
        const baseURL = await startFlask(servers, edits);
        const { failed } = await runChecks(servers, { baseURL, fields: flaskFields });

        const titles = Object.keys(failed);
        console.log(`${name}: ${titles.join("; ")}`);
        expect([1, 2, 3]).toContain(titles.length);
      });
    }
  }
}

test("five mistakes at once fail only the checks about them", async ({ servers }) => {
  const baseURL = await startFlask(servers, [
    CONSTANT_STATE,
    ...OPEN_REDIRECT,
    TOKEN_IN_SESSION,
    NO_REFRESH_BY_CLOCK,
    NO_REFRESH_AFTER_401,
    LOCAL_LOGOUT,
  ]);
  const { failed, skipped } = await runChecks(servers, { baseURL, fields: flaskFields });

  expect(Object.keys(failed)).toEqual([
    "state is new each time",
    "state works only in the browser that began the sign-in",
    "no return address leads to another site",
    "the client secret and the tokens never reach the browser",
    "the token is refreshed, more than once",
    "logout ends TPU's session",
  ]);
  expect(Object.values(skipped)).toEqual(Array(3).fill(expect.stringContaining("able to refresh")));
});

// The check of Back only imitates the back/forward cache. This browser has the real one.
for (const { name, edits, afterBack } of [
  { name: "nothing of the example", edits: [], afterBack: "Sign-in emulator" },
  { name: "a page with no `no-store`", edits: [NO_CACHE_CONTROL], afterBack: "Your id is" },
  { name: "a page if no cookie was set", edits: [COOKIE_IS_ONLY_DELETED], afterBack: "Your id is" },
]) {
  test(`after a logout, a real Chromium restores ${name}`, async ({ servers, tpu }) => {
    const url = await startFlask(servers, edits);
    const browser = await launch("Chromium");
    try {
      const page = await browser.newPage();
      await page.goto(`${url}/me`);
      await submitForm(page, tpu.account);
      await shows(page, "main", "Your id is");
      await page.click("button");
      await shows(page, "main", "You are signed out");

      await page.evaluate(() => history.back());
      await shows(page, "body", afterBack);
    } finally {
      await browser.close();
    }
  });
}

test.describe("a wrong set-up gives one error", () => {
  const someChecks = ["a user signs in", "state is", "logout ends"];

  /** Returns the message of the only check that failed. */
  function onlyError({ failed, skipped }: Results): string {
    const messages = Object.values(failed);
    expect(messages).toHaveLength(1);
    expect(Object.keys(skipped)).not.toEqual([]);
    return messages[0];
  }

  test("no emulator, even with retries", async ({ servers }) => {
    const emulator = `http://127.0.0.1:${await freePort()}`;
    const options = { baseURL: "http://localhost:1", fields: flaskFields, emulator, retries: 1 };
    const results = await runChecks(servers, options);

    expect(onlyError(results)).toContain(`No emulator answers at ${emulator}`);
    expect(results.passed).toEqual([]);
  });

  test("no baseURL, or no app", async ({ servers }) => {
    const options = { fields: flaskFields, only: someChecks };
    expect(onlyError(await runChecks(servers, options))).toContain("Set `use.baseURL`");

    const baseURL = `http://localhost:${await freePort()}`;
    const results = await runChecks(servers, { ...options, baseURL });
    expect(onlyError(results)).toContain("ERR_CONNECTION_REFUSED");
  });

  for (const { change, only, error } of [
    { change: { loginUrl: "/log-in" }, only: someChecks, error: "/log-in, with status 404" },
    { change: { privateUrl: "/mee" }, only: someChecks, error: "/mee, with status 404" },
    { change: { tokenUrl: "/me" }, only: ["refresh"], error: "/me made no call to TPU" },
    {
      change: { logOut: `(page) => page.getByText("Exit").click({ timeout: 100 })` },
      only: ["logout ends"],
      error: "`logOut` does not work",
    },
  ]) {
    test(`a wrong ${Object.keys(change)}`, async ({ servers }) => {
      const baseURL = await startFlask(servers);
      const fields = { ...flaskFields, ...change };
      expect(onlyError(await runChecks(servers, { baseURL, fields, only }))).toContain(error);
    });
  }

  test("a misspelt field", async ({ servers }) => {
    const fields = { ...flaskFields, tokenURL: "/group" };
    const { errors } = await runChecks(servers, { fields });
    expect(errors[0]).toContain('checkSignIn has no field "tokenURL"');
  });

  // The reserved name stands for the real TPU. Only the checks' own proxy can report it as blocked.
  for (const scheme of ["http", "https"]) {
    test(`an app that signs in elsewhere by ${scheme}, where no request may go`, async ({
      servers,
    }) => {
      const baseURL = await startFlask(servers, [], { TPU_OAUTH_URL: `${scheme}://provider.test` });
      const results = await runChecks(servers, {
        baseURL,
        fields: flaskFields,
        only: ["state is"],
      });
      expect(onlyError(results)).toContain("The checks do not let it reach provider.test");
    });
  }
});
