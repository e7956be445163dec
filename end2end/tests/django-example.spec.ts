import type { BrowserContext, Page } from "@playwright/test";
import { type Django, startDjango } from "../fixtures/django";
import { test as base, expect, expectHeading, fullName, study } from "../fixtures/portal";
import { freePort, type Settings } from "../fixtures/processes";
import { TpuUser } from "../fixtures/tpu";

interface Fixtures {
  /** Values that replace those of the example's caddy.env. */
  caddyEnv: Settings;
  scheme: "http" | "https";
  /** Caddy's address. */
  site: string;
  django: Django;
}

const test = base.extend<Fixtures>({
  caddyEnv: [{}, { option: true }],
  scheme: ["http", { option: true }],
  site: async ({ scheme }, use) => use(`${scheme}://localhost:${await freePort()}`),
  baseURL: ({ site }, use) => use(site),
  django: [
    async ({ servers, portal, request, site, caddyEnv }, use) => {
      const django = await startDjango(servers, portal, site, caddyEnv);
      // Under https, Caddy listens before it has made its certificate.
      await expect(() => request.get("/auth/me")).toPass();
      await use(django);
    },
    { auto: true },
  ],
});

async function addNote(page: Page, text: string): Promise<void> {
  await page.getByLabel("New note").fill(text);
  await page.getByRole("button", { name: "Add" }).click();
  await expect(page.getByRole("listitem")).toHaveText([text]);
}

/** Signs another user in at the portal. The browser keeps the first user's Django cookies. */
async function switchUser(context: BrowserContext): Promise<TpuUser> {
  const other = await TpuUser.create({ last_name: "Орлов", studies: [{ gruppa: "5А31" }] });
  await context.clearCookies({ domain: "127.0.0.1" });
  await other.signIn(context);
  return other;
}

/** Presses a logout button, and checks that the sessions at Django, the portal and TPU all end. */
async function expectFullLogout(page: Page, django: Django, button: string): Promise<void> {
  expect(django.countSessions()).toBe(1);
  await page.getByRole("button", { name: button }).click();

  await expect(page.getByText("This page is public")).toBeVisible();
  expect(django.countSessions()).toBe(0);
  expect((await page.request.get("/auth/me")).status()).toBe(401);
  await page.getByRole("link", { name: "Sign in with TPU" }).click();
  await expect(page.getByLabel("Password")).toBeVisible();
}

async function expectManifest(page: Page): Promise<void> {
  const devTools = await page.context().newCDPSession(page);
  const { data, errors } = await devTools.send("Page.getAppManifest");
  expect(errors).toEqual([]);
  expect(data).toContain('"name": "Notes"');
}

test("a student signs in, writes a note and signs out", async ({ page, tpu, django }) => {
  await tpu.update({ studies: [study] });
  await page.goto("/");
  await expect(page.locator("body")).toHaveCSS("max-width", "640px");
  await expectManifest(page);

  await page.getByRole("link", { name: "Sign in with TPU" }).click();
  await tpu.submitForm();
  await expectHeading(page, "My notes");
  await expect(page.getByText(`${fullName}, group ${study.gruppa}`)).toBeVisible();
  await addNote(page, "Лабораторная 3");

  await expectFullLogout(page, django, "Sign out");
});

test("Django's session ends before the browser leaves for TPU", async ({
  page,
  tpu,
  django,
  site,
}) => {
  await tpu.signInAs({}, "/notes/");
  await expectHeading(page, "My notes");

  const reply = await page.request.post("/logout/", { headers: { origin: site }, maxRedirects: 0 });
  expect(reply.status()).toBe(307);
  expect(django.countSessions()).toBe(0);
});

test("no page that shows the user may be stored", async ({ page, tpu }) => {
  await tpu.signInAs({}, "/notes/");
  await expectHeading(page, "My notes");
  // The public page shows the user's name, so it may not be stored either.
  for (const path of ["/notes/", "/"]) {
    const reply = await page.request.get(path);
    expect(reply.headers()["cache-control"], path).toContain("no-store");
    expect(reply.headers().expires, `Django itself, not the proxy, marks ${path}`).toBeDefined();
  }
});

test("the next user gets no draft of the previous one", async ({ page, context, tpu }) => {
  await tpu.signInAs({}, "/notes/");
  await page.getByLabel("New note").fill("The first user's draft");
  await page.getByRole("link", { name: "Home" }).click();
  await expectHeading(page, "Notes");
  await switchUser(context);

  await page.goBack();
  await expect(page.getByText("Орлов")).toBeVisible();
  await expect(page.getByLabel("New note")).toHaveValue("");
  // Suggestions show only in a real window, so this checks the setting that turns them off.
  await expect(page.locator("main form")).toHaveAttribute("autocomplete", "off");
});

test("a form of the previous user saves nothing", async ({ page, context, tpu, watch }) => {
  watch.allow(403);
  await tpu.signInAs({}, "/notes/");
  await expectHeading(page, "My notes");
  const secondTab = await context.newPage();
  await secondTab.goto("/notes/");
  await switchUser(context);

  // Django first hears of the next user from the first tab's form. It knows them by the second's.
  for (const tab of [page, secondTab]) {
    await tab.getByLabel("New note").fill("The first user's draft");
    await tab.getByRole("button", { name: "Add" }).click();
    await expectHeading(tab, "Nothing was saved");
    await expect(tab.getByText("You are now signed in as Орлов")).toBeVisible();
  }

  await page.getByRole("link", { name: "Open the page again" }).click();
  await addNote(page, "The next user's only note");
});

test("a tab from before the last sign-in can sign out", async ({ page, context, tpu, django }) => {
  await tpu.signInAs({}, "/notes/");
  await expectHeading(page, "My notes");
  await switchUser(context);
  await context.request.get("/notes/");

  await expectFullLogout(page, django, "Sign out");
});

test("a form that is sent twice adds one note", async ({ page, tpu }) => {
  await tpu.signInAs({}, "/notes/");
  await page.getByLabel("New note").fill("The same text");

  // A double click does this, if the first reply is slow.
  await page.locator("main form").evaluate(async (form: HTMLFormElement) => {
    const send = () => fetch(form.action, { method: "POST", body: new FormData(form) });
    await Promise.all([send(), send()]);
  });
  await page.reload();
  await expect(page.getByRole("listitem")).toHaveCount(1);

  // The user may still add the same text on purpose.
  await page.getByLabel("New note").fill("The same text");
  await page.getByRole("button", { name: "Add" }).click();
  await expect(page.getByRole("listitem")).toHaveCount(2);
});

test("a forged form is refused", async ({ page, tpu, django }) => {
  await tpu.signInAs({}, "/notes/");
  await expectHeading(page, "My notes");

  const form = { text: "forged" };
  const forgeries: Settings[] = [{ origin: "http://sibling.localhost" }, { origin: "null" }, {}];
  for (const path of ["/notes/", "/logout/", "/admin/logout/"]) {
    for (const headers of forgeries) {
      const reply = await page.request.post(path, { form, headers, maxRedirects: 0 });
      expect(reply.status(), path).toBe(403);
    }
  }
  expect(django.countSessions()).toBe(1);
});

test("Django's session follows the portal's", async ({ page, context, tpu, django }) => {
  await tpu.signInAs({ studies: [study] }, "/notes/");
  await addNote(page, "The first user's note");

  const other = await switchUser(context);
  await page.reload();
  await expect(page.getByText("Орлов Иван Иванович, group 5А31")).toBeVisible();
  await expect(page.getByRole("listitem")).toHaveCount(0);

  // The portal's session ends, and nobody tells Django. Nor does a header of the client's own help.
  await context.request.post("/auth/logout", { maxRedirects: 0 });
  await page.setExtraHTTPHeaders({ "X-Auth-Request-User": String(other.account.user_id) });
  await page.goto("/");
  await expect(page.getByText("This page is public")).toBeVisible();
  expect(django.countSessions()).toBe(0);
});

test("a user whose session has expired still signs out at TPU", async ({ page, context, tpu }) => {
  await tpu.signInAs({}, "/notes/");
  await expectHeading(page, "My notes");
  await context.clearCookies({ name: /^tpu_session/ });

  await page.getByRole("button", { name: "Sign out" }).click();
  await page.getByRole("link", { name: "Sign in with TPU" }).click();
  await expect(page.getByLabel("Password")).toBeVisible();
});

test("a new session updates the name, and the group if TPU answers", async ({
  page,
  context,
  tpu,
}) => {
  const startNewSession = async () => {
    await context.clearCookies({ name: "sessionid" });
    await page.reload();
  };
  await tpu.signInAs({ studies: [study] }, "/notes/");
  await expect(page.getByText(`group ${study.gruppa}`)).toBeVisible();

  await tpu.update({ last_name: "Орлов", studies: [{ gruppa: "5А31" }, { gruppa: "З-8В42" }] });
  expect(await tpu.refreshSession(context)).toBe("refreshed");
  await page.reload();
  await expect(page.getByText(`${fullName}, group ${study.gruppa}`)).toBeVisible();

  await tpu.failNext("api");
  await startNewSession();
  await expect(page.getByText(`Орлов Иван Иванович, group ${study.gruppa}`)).toBeVisible();

  await startNewSession();
  await expect(page.getByText("group 5А31, З-8В42")).toBeVisible();
});

test("only the user with ADMIN_ID is an admin", async ({ page, tpu, django, watch }) => {
  watch.allow(403);
  const expectRefusal = async () => {
    await page.goto("/admin/");
    await expectHeading(page, "You do not have access");
  };
  const { user_id } = await tpu.signInAs({ studies: [study] }, "/notes/");
  await expectHeading(page, "My notes");
  await expectRefusal();

  await django.start({ ADMIN_ID: String(user_id) });
  await page.goto("/admin/accounts/user/");
  await expect(page.getByRole("row", { name: String(user_id) })).toContainText(study.gruppa);
  await page.goto("/admin/notes/note/add/");
  await expect(page.getByLabel("Text")).toHaveAttribute("autocomplete", "off");

  // The right ends at once, although the session lives on.
  await django.start({ ADMIN_ID: `${user_id}0` });
  await expectRefusal();
});

test("the admin site's own logout ends every session", async ({ page, django }) => {
  await django.start({ DJANGO_SETTINGS_MODULE: "config.demo" });
  await page.goto("/admin/");
  await page.getByLabel("Login").fill("petrova");
  await page.getByLabel("Password").fill("demo");
  await page.keyboard.press("Enter");
  await expectHeading(page, "Site administration");

  await expectFullLogout(page, django, "Log out");
});

test("under ASGI, Django trusts the same header and no other", ({ django }) => {
  const statusWith = (header: string): number => {
    const script = `
import asyncio
from django.test import AsyncClient, override_settings
with override_settings(ALLOWED_HOSTS=["testserver"]):
    print(asyncio.run(AsyncClient().get("/notes/", headers={"${header}": "7"})).status_code)`;
    return Number(django.run("shell", "--verbosity=0", `--command=${script}`));
  };

  expect(statusWith("X-Auth-Request-User")).toBe(200);
  expect(statusWith("Http-X-Auth-Request-User")).toBe(302);
});

test("the migrations match the models", ({ django }) => {
  expect(django.run("makemigrations", "--dry-run")).toContain("No changes detected");
});

test.describe("with every path public in Caddy", () => {
  test.use({ caddyEnv: { SIGN_IN_PUBLIC_PATHS: "*" } });

  test("`login_required` signs in and returns to the link", async ({ page, tpu }) => {
    await tpu.signInAs({}, "/notes/?from=mail&page=2");
    await expect(page).toHaveURL("/notes/?from=mail&page=2");
    await expectHeading(page, "My notes");
  });
});

test.describe("with static files behind the sign-in", () => {
  test.use({ caddyEnv: { SIGN_IN_PUBLIC_PATHS: "/logout/" } });

  test("the web manifest loads", async ({ page, tpu }) => {
    await tpu.signInAs({}, "/notes/");
    await expectHeading(page, "My notes");
    await expectManifest(page);
  });
});

test.describe("under https", () => {
  test.use({ scheme: "https", ignoreHTTPSErrors: true });

  test("forms pass the CSRF check, and cookies are Secure", async ({ page, tpu, django }) => {
    await tpu.signInAs({}, "/notes/");
    await addNote(page, "Over TLS");
    const cookies = await page.context().cookies();
    const secureNames = cookies.filter((cookie) => cookie.secure).map((cookie) => cookie.name);
    expect(secureNames).toEqual(expect.arrayContaining(["sessionid", "csrftoken"]));

    await expectFullLogout(page, django, "Sign out");
  });
});
