// The controls of fixtures/tpu.ts take effect when a test says so, on every kind of app.
import type { APIRequestContext } from "@playwright/test";
import { echoApp } from "../apps/echo";
import { startExample } from "../fixtures/example";
import { expect } from "../fixtures/portal";
import { proxies, test } from "../fixtures/proxies";
import { type Study, TpuUser } from "../fixtures/tpu";

/** Asks for a guarded page as a program does, so that a signed-out client gets 401. */
async function statusOf(request: APIRequestContext, url: string): Promise<number> {
  const reply = await request.get(url, { headers: { accept: "application/json" } });
  return reply.status();
}

async function studiesOf(request: APIRequestContext): Promise<Study[] | null> {
  const reply = await request.get("/auth/me?with=studies");
  const me = await reply.json();
  return me.studies;
}

/** Goes through every control, and looks at `guardedUrl` after each. It never waits. */
async function checkControls(request: APIRequestContext, guardedUrl: string): Promise<void> {
  const app = new URL(guardedUrl).origin;
  const user = await TpuUser.create();
  const refresh = () => user.refreshSession(request, `${app}/auth/refresh`);
  await user.signIn(request, `${app}/auth/login`);

  await user.failNext("refresh");
  expect(await refresh()).toBe("provider_unavailable");
  expect(await statusOf(request, guardedUrl)).toBe(200);

  await user.expireTokens();
  expect(await refresh()).toBe("refreshed");
  expect(await statusOf(request, guardedUrl)).toBe(200);

  // The app learns of a revocation only when it calls TPU.
  await user.revokeTokens();
  expect(await statusOf(request, guardedUrl)).toBe(200);
  expect(await refresh()).toBe("signed_out");
  expect(await statusOf(request, guardedUrl)).toBe(401);

  expect(await user.calls()).toMatchObject({ refresh: 3, spent_refresh: 0 });
}

test("the controls take effect on the portal", async ({ request, portal }) => {
  await checkControls(request, `${portal.url}/profile`);
});

test("the controls take effect on a Leptos app", async ({ request, servers }) => {
  const app = await startExample(servers);
  await checkControls(request, `${app}/private`);
});

for (const proxy of proxies) {
  test(`the controls take effect behind ${proxy}`, async ({ request, servers, behind }) => {
    const appPort = await servers.serve(echoApp());
    const site = await behind(proxy, appPort);
    await checkControls(request, `${site.url}/page`);
  });
}

test("many tests at once can use the controls on one portal", async ({ playwright, portal }) => {
  const runOneTest = async () => {
    const request = await playwright.request.newContext();
    await checkControls(request, `${portal.url}/profile`);
    await request.dispose();
  };
  await Promise.all(Array.from({ length: 12 }, runOneTest));
});

test("other tests' outages do not hold a refresh back", async ({ playwright, request, tpu }) => {
  await tpu.signIn(request);
  const others = [];
  for (let count = 0; count < 3; count++) {
    const user = await TpuUser.create();
    const client = await playwright.request.newContext();
    await user.signIn(client);
    others.push({ user, client });
  }

  // Failures for three users in a row open the portal's circuit breaker.
  for (const { user, client } of others) {
    await user.failNext("refresh");
    expect(await user.refreshSession(client)).toBe("provider_unavailable");
    await client.dispose();
  }

  await tpu.revokeTokens();
  expect(await tpu.refreshSession(request)).toBe("signed_out");
});

test("a refresh brings a changed profile, and meets every fault", async ({ request, tpu }) => {
  const firstName = async () => (await (await request.get("/auth/me")).json()).first_name;
  await tpu.signIn(request);
  await tpu.update({ first_name: "Ольга" });

  // The tokens are new, but the profile stays the old one.
  await tpu.failNext("user");
  expect(await tpu.refreshSession(request)).toBe("refreshed");
  expect(await firstName()).toBe("Иван");

  await tpu.failNext("check_token");
  expect(await tpu.refreshSession(request)).toBe("refreshed");
  expect(await firstName()).toBe("Ольга");
  expect(await tpu.calls()).toMatchObject({ user: 3, check_token: 3 });

  await tpu.failNext("refresh", { status: 401, body: '{"error": "invalid_client"}' });
  expect(await tpu.refreshSession(request)).toBe("misconfigured");
  expect(await statusOf(request, "/profile")).toBe(200);
});

test("a refresh that proves nothing is an error", async ({ request, servers, tpu }) => {
  const question = `Is this client signed in as ${tpu.account.login}?`;
  await tpu.revokeTokens();
  await expect(tpu.refreshSession(request)).rejects.toThrow(question);

  const someoneElse = await TpuUser.create();
  await someoneElse.signIn(request);
  await expect(tpu.refreshSession(request)).rejects.toThrow(question);

  // A dev server that does not pass /auth/ to the portal may answer any path with 200.
  const otherServer = `http://127.0.0.1:${await servers.serve(echoApp())}/auth/refresh`;
  await expect(someoneElse.refreshSession(request, otherServer)).rejects.toThrow(
    "refreshed no session: it answered 200",
  );
});

test("a study takes the names of /auth/me, and TPU's own", async ({ request, tpu }) => {
  const study = { group: "8К41", school: "ИШИТР", programme: "09.03.04", form: "Очная" };
  const inTpuNames = {
    gruppa: "8К41",
    department: "ИШИТР",
    direction_of_training: "09.03.04",
    form_of_education: "Очная",
  };
  const withEveryField = { ...inTpuNames, status: "Учится", gradebook_number: 7 };
  await tpu.update({ studies: [study, withEveryField] });
  await tpu.signIn(request);

  expect(await studiesOf(request)).toEqual([study, { ...study, status: "Учится" }]);
  const restReply = await request.get("/tpu-api/student/info");
  expect(await restReply.json()).toEqual({ studies: [inTpuNames, withEveryField] });
});

test("an unknown key of a study is an error, and changes nothing", async ({ tpu }) => {
  // @ts-expect-error: the type refuses the key too.
  const update = tpu.update({ studies: [{ grup: "8К41" }] });
  await expect(update).rejects.toThrow('A study has no key "grup". Use one of: group, school,');
  expect(tpu.account.studies).toBeUndefined();

  // @ts-expect-error: `group` belongs in a study.
  await expect(tpu.update({ group: "8К41" })).rejects.toThrow("unknown field `group`");
});
