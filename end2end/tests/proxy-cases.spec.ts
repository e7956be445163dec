// One table of cases, run behind both proxies.
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { type Echo, echoApp } from "../apps/echo";
import { openFromFrame } from "../fixtures/frame";
import { expect, expectHeading, fullName, Portal, study } from "../fixtures/portal";
import { freePort, root, type Settings } from "../fixtures/processes";
import { jsonOf, proxies, test } from "../fixtures/proxies";

const apps: Record<string, (port: number) => string[]> = {
  PHP: (port) => ["php", "-S", `127.0.0.1:${port}`, `${root}/end2end/apps/identity.php`],
  WSGI: (port) => [
    "gunicorn",
    "-b",
    `127.0.0.1:${port}`,
    "--pythonpath",
    `${root}/end2end/apps`,
    "wsgi",
  ],
};
const spellings = [..."-_.!#$%&'*+^`|~"].flatMap((mark) => [
  `X${mark}Auth${mark}Request${mark}User: 1`,
  `x${mark}auth-request${mark}EMAIL: admin`,
  `X-Auth${mark}Request-Groups: admin`,
]);
const tricks = [
  ...spellings,
  "X-Auth-Request-User: 1\r\nX-Auth-Request-User: 2",
  "Connection: X-Auth-Request-User, X-Auth-Request-Name",
  "Connection: X-Auth-Request-User\r\nX-Auth-Request-User: 1",
  "Connection: X-Forwarded-For, X-Real-IP, X-Forwarded-Proto",
  "X-Forwarded-For: 192.0.2.1\r\nX-Forwarded-Proto: https\r\nX-Forwarded-Host: evil.example",
  "X_Forwarded_For: 192.0.2.1\r\nX.Forwarded.Proto: https\r\nX-Real_IP: 192.0.2.1\r\nX-Real-IP: 192.0.2.1",
];

for (const proxy of proxies) {
  test.describe(proxy, () => {
    for (const [language, command] of Object.entries(apps)) {
      test(`nobody poses as another to a ${language} app`, async ({ tpu, servers, behind }) => {
        const port = await freePort();
        await servers.start(port, command(port), { PYTHONDONTWRITEBYTECODE: "1" });
        const site = await behind(proxy, port, { rules: true });
        const forwarding = {
          HTTP_X_FORWARDED_FOR: "127.0.0.1",
          HTTP_X_FORWARDED_HOST: new URL(site.url).host,
          HTTP_X_FORWARDED_PROTO: "http",
          HTTP_X_REAL_IP: "127.0.0.1",
        };
        const expectOnly = async (path: string, expected: object) => {
          for (const trick of tricks) {
            expect(jsonOf(await site.raw(`GET ${path}`, [trick])), trick).toEqual(expected);
          }
          const chunked = ["Transfer-Encoding: chunked", "Trailer: X-Auth-Request-User"];
          const trailer = "1\r\nx\r\n0\r\nX-Auth-Request-User: 1\r\n\r\n";
          expect(jsonOf(await site.raw(`POST ${path}`, chunked, trailer))).toEqual(expected);
        };
        await expectOnly("/public/", forwarding);

        const { user_id, login, email } = await tpu.signInAs({}, `${site.url}/public/../x`);
        await expectOnly("/", {
          ...forwarding,
          HTTP_X_AUTH_REQUEST_USER: String(user_id),
          HTTP_X_AUTH_REQUEST_PREFERRED_USERNAME: login,
          HTTP_X_AUTH_REQUEST_EMAIL: email,
          HTTP_X_AUTH_REQUEST_NAME: encodeURIComponent(fullName),
        });
      });
    }

    test("WebSockets, streams and uploads pass", async ({ page, tpu, servers, behind }) => {
      const site = await behind(proxy, await servers.serve(echoApp()));
      const handshake = ["Upgrade: websocket", "Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ=="];
      const refused = await site.raw("GET /socket", handshake);
      expect([refused.status, /set-cookie/i.test(refused.text)]).toEqual([401, false]);

      const { user_id } = await tpu.signInAs({}, `${site.url}/page`);
      const firstMessages = await page.evaluate(() => {
        const sources = [new WebSocket(`ws://${location.host}/socket`), new EventSource("/events")];
        const first = (source: EventTarget) =>
          new Promise((got) =>
            source.addEventListener("message", (it) => got((it as MessageEvent).data)),
          );
        return Promise.all(sources.map(first));
      });
      expect(firstMessages).toEqual([String(user_id), "first"]);
      const tunnel = await site.raw("GET /", [
        "Connection: Upgrade",
        "Upgrade: h2c",
        "Upgrade: websocket",
      ]);
      expect(tunnel.status).not.toBe(101);

      const upload = await page.request.put(`${site.url}/file`, { data: Buffer.alloc(10_000_000) });
      expect(await upload.json()).toMatchObject({ method: "PUT", bytes: 10_000_000 });
      const unfinished = ["Transfer-Encoding: chunked"];
      const early = await site.raw("POST /first-chunk", unfinished, "5\r\nearly\r\n", "early");
      expect(early.status).toBe(200);
    });

    test("each route and error reaches its owner", async ({ page, tpu, servers, behind }) => {
      const site = await behind(proxy, await servers.serve(echoApp()), {
        nginx: "proxy_intercept_errors on;",
      });
      await tpu.signInAs({ studies: [study] }, `${site.url}/page`);
      for (const url of [
        "/auth/register",
        "/auth/login/help",
        "/public/a%2Fb//c/../d?allow=&x=%26",
      ]) {
        const echo = jsonOf<Echo>(await site.raw(`GET ${url}`, ["X-Auth-Token: the app's own"]));
        expect([echo.url, echo.headers["x-auth-token"]]).toEqual([url, "the app's own"]);
      }
      for (const status of [401, 403, 500]) {
        const reply = await page.request.get(`${site.url}/status/${status}`);
        expect([reply.status(), await reply.text()]).toEqual([status, "the app's own words"]);
      }
      const info = await page.request.get(`${site.url}/tpu-api/student/info`);
      expect(await info.json()).toEqual({ studies: [study] });
      const form = { language: "ru", return_to: "/page" };
      expect((await page.request.post(`${site.url}/auth/language`, { form })).url()).toBe(
        `${site.url}/page`,
      );
    });

    test("a large form leads to sign-in, and no default is open", async ({
      page,
      servers,
      behind,
    }) => {
      const site = await behind(proxy, await servers.serve(echoApp()));
      for (const size of [40_000, 500_000]) {
        const options = { data: "x".repeat(size), maxRedirects: 0 };
        const reply = await page.request.post(`${site.url}/essay`, options);
        expect([reply.status(), reply.headers().location]).toEqual([
          303,
          expect.stringContaining("/authorize"),
        ]);
      }
      for (const line of [
        "GET /public/a",
        "OPTIONS /",
        "NONE /",
        "GET /AUTH/verify",
        "GET /auth//verify/",
      ]) {
        const { status } = await site.raw(line, ["Sec-Fetch-Mode: cors"]);
        expect([401, 404], line).toContain(status);
      }
    });

    test("no page of the app outlives a logout", async ({ page, tpu, servers, behind }) => {
      const site = await behind(proxy, await servers.serve(echoApp()));
      await tpu.signInAs({}, `${site.url}/page`);
      await page.goto(`${site.url}/page-2`);
      await expectHeading(page, "Marks");
      // The page has `no-referrer`, so this form is sent with `Origin: null`.
      await page.getByRole("button", { name: "Leave" }).click();
      await expect(page.getByLabel("Password")).toBeVisible();
      await page.goBack();
      await expect(page.getByLabel("Password")).toBeVisible();
      await page.goto(`${site.url}/page`);
      await expect(page.getByLabel("Password")).toBeVisible();
    });

    test("eight tabs from long links all sign in", async ({ context, tpu, servers, behind }) => {
      const site = await behind(proxy, await servers.serve(echoApp()));
      const links = [...Array(8).keys()].map(
        (tab) => `${site.url}/page?${String(tab).repeat(700)}`,
      );
      // Each starts before any has received a cookie.
      const starts = await Promise.all(
        links.map((link) => context.request.get(link, { maxRedirects: 0 })),
      );
      const page = await context.newPage();
      for (const [tab, start] of starts.entries()) {
        await page.goto(start.headers().location);
        if (tab === 0) await tpu.submitForm(page);
        await expect(page).toHaveURL(links[tab]);
        await expectHeading(page, "Marks");
      }
    });

    test("the rules in the file open and narrow only what they name", async ({
      page,
      tpu,
      servers,
      behind,
    }) => {
      const site = await behind(proxy, await servers.serve(echoApp()), { rules: true });
      const statuses = async (...lines: string[]) => {
        const replies = lines.map((line) => site.raw(line, ["Sec-Fetch-Mode: cors"]));
        return (await Promise.all(replies)).map((reply) => reply.status);
      };
      expect(await statuses("GET /public/a", "OPTIONS /api", "GET /api", "GET /admin")).toEqual([
        200, 200, 401, 401,
      ]);
      expect(await statuses("GET /api?/public/", "GET /publicity")).toEqual([401, 401]);

      const { login } = await tpu.signInAs({}, `${site.url}/page`);
      const seen = jsonOf<Echo>(await site.raw("GET /public/a")).headers;
      expect(seen["x-auth-request-preferred-username"]).toBe(login);
      const admin = [
        "/admin",
        `/admin/a?allow=${login}`,
        "/ADMIN/a",
        "//admin/a",
        "/%61dmin/a",
        "/./admin/a",
      ];
      expect(await statuses(...admin.map((it) => `GET ${it}`))).toEqual(admin.map(() => 403));
      const dots = [
        "/admin/../a",
        "/admin/%2e%2E/public/a",
        "/admin%2f..%2fa",
        "/public/..;/admin",
      ];
      expect(await statuses(...dots.map((it) => `GET ${it}`))).toEqual(dots.map(() => 400));

      await page.context().clearCookies();
      await page.goto(`${site.url}/page`);
      await page.getByLabel("Login").fill("kim");
      await page.getByLabel("Password").fill("demo");
      await page.keyboard.press("Enter");
      await expectHeading(page, "Marks");
      expect(await statuses("GET /admin/a")).toEqual([200]);
    });

    for (const hideAuthorization of [false, true]) {
      test(`the app's own bearer token, hidden: ${hideAuthorization}`, async ({
        tpu,
        servers,
        behind,
      }) => {
        const settings = { PORTAL_BEARER_CLIENTS: "mobile" };
        const site = await behind(proxy, await servers.serve(echoApp()), {
          settings,
          hideAuthorization,
        });
        await tpu.signInAs({}, `${site.url}/page`);
        const reply = await site.raw("GET /api", ["Authorization: Bearer the-apps-own"]);
        expect([reply.status, /set-cookie/i.test(reply.text)]).toEqual([
          hideAuthorization ? 200 : 401,
          false,
        ]);
        expect(reply.text.includes("Bearer the-apps-own")).toBe(hideAuthorization);
      });
    }

    test("a crawler is kept from the sign-in", async ({ page, tpu, servers, behind }) => {
      const site = await behind(proxy, await servers.serve(echoApp()));
      const robots = await site.raw("GET /robots.txt");
      expect([robots.status, robots.text]).toEqual([
        200,
        expect.stringContaining("Disallow: /auth/"),
      ]);
      await tpu.signInAs({}, `${site.url}/page`);
      expect(await (await page.request.get(`${site.url}/robots.txt`)).json()).toMatchObject({
        url: "/robots.txt",
      });
    });

    test("a frame on another site offers a tab", async ({ page, tpu, servers, behind, watch }) => {
      watch.allow(401);
      const site = await behind(proxy, await servers.serve(echoApp()));
      const tab = await openFromFrame(page, servers, `${site.url}/page?a=1`);
      await tpu.submitForm(tab);
      await expect(tab).toHaveURL(`${site.url}/page?a=1`);
      await expectHeading(tab, "Marks");
    });

    test("the proxy closes an idle connection before the portal does", async ({
      portal,
      servers,
      behind,
    }) => {
      const closers: Promise<string>[] = [];
      const relay = createServer((fromProxy) => {
        const toPortal = connect(Number(new URL(portal.url).port), "127.0.0.1");
        const ends = [
          once(fromProxy, "end").then(() => "proxy"),
          once(toPortal, "end").then(() => "portal"),
        ];
        closers.push(Promise.race(ends));
        fromProxy.pipe(toPortal).pipe(fromProxy);
      });
      const portalAddress = `127.0.0.1:${await servers.serve(relay)}`;
      const site = await behind(proxy, await servers.serve(echoApp()), { portalAddress });
      for (const path of ["/auth/me", "/page"]) await site.raw(`GET ${path}`);
      expect(new Set(await Promise.all(closers))).toEqual(new Set(["proxy"]));
    });
  });
}

test("nginx that lets odd header names through gets a refusal", async ({
  tpu,
  servers,
  behind,
}) => {
  const nginx = "underscores_in_headers on; ignore_invalid_headers off;";
  const site = await behind("nginx", await servers.serve(echoApp()), { nginx, rules: true });
  await tpu.signInAs({}, `${site.url}/page`);
  for (const path of ["/", "/public/"]) {
    for (const header of ["X_Auth_Request_User: 1", "X.Auth.Request.User: 1"]) {
      expect((await site.raw(`GET ${path}`, [header])).status).toBe(403);
    }
  }
});

const adminSlips: Settings[] = [
  { SIGN_IN_ADMIN_PATHS: "/admin,/admin/*" },
  { SIGN_IN_ADMIN_PATHS: "/admin, /admin/*" },
  { SIGN_IN_ADMIN_PATHS: "/admin;/admin/*" },
  { SIGN_IN_ADMIN_PATHS: "admin admin/*" },
  { SIGN_IN_ADMIN_PATH: "/admin /admin/*" },
  { SIGN_IN_ADMIN_PATHS: "/admin", SIGN_IN_ADMINS: "" },
  { SIGN_IN_ADMIN_PATHS: "/admin", SIGN_IN_ADMINS: "kim petrova" },
];
for (const slip of adminSlips) {
  test(`Caddy opens no admin page with ${JSON.stringify(slip)}`, async ({
    tpu,
    page,
    servers,
    behind,
  }) => {
    const caddy = { SIGN_IN_ADMINS: "kim", ...slip };
    const site = await behind("Caddy", await servers.serve(echoApp()), { caddy });
    await tpu.update();
    const form = (await page.request.get(`${site.url}/auth/login?rd=/auth/me`)).url();
    const me = await page.request.post(form, {
      form: { login: tpu.account.login, password: "demo" },
    });
    expect(await me.json()).toMatchObject({ login: tpu.account.login });
    expect((await site.raw("GET /admin")).status).toBeGreaterThanOrEqual(400);
  });
}

test("Caddy does not start with an empty list of paths", async ({ behind }) => {
  for (const name of ["SIGN_IN_ADMIN_PATHS", "SIGN_IN_PUBLIC_PATHS"]) {
    await expect(behind("Caddy", await freePort(), { caddy: { [name]: "" } })).rejects.toThrow(
      "caddy ended",
    );
  }
});

test("behind nginx, replicas that restart in turn lose no request", async ({
  servers,
  portal,
  behind,
}) => {
  const second = new Portal(servers, await freePort());
  await second.start();
  const portalAddress = `${portal.address} ${second.address}`;
  const site = await behind("nginx", await servers.serve(echoApp()), { portalAddress });
  for (const replica of [portal, second]) {
    await replica.stop();
    for (let request = 0; request < 6; request++) {
      expect((await site.raw("GET /page", ["Sec-Fetch-Mode: cors"])).status).toBe(401);
    }
    await replica.start();
  }
});
