// The blocks that a team adds to the proxy files must need a sign-in, and must not trust the client.
import { mkdirSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { type Echo, echoApp } from "../apps/echo";
import { expect, expectHeading } from "../fixtures/portal";
import { jsonOf, type ProxyName, proxies, type Site, shownBlocks, test } from "../fixtures/proxies";

/** With this header the portal answers 401, where it would send a browser to sign in. */
const asProgram = "Sec-Fetch-Mode: cors";

const identityHeaders = [
  "X-Auth-Request-User",
  "X-Auth-Request-Preferred-Username",
  "X-Auth-Request-Email",
  "X-Auth-Request-Name",
  "X-Auth-Request-Groups",
  "X-Auth-Request-Access-Token",
];
const forgeries = identityHeaders.flatMap((name) => [
  `${name}: forged`,
  `${name.toLowerCase()}: forged`,
  `${name.replaceAll("-", "_")}: forged`,
  `Connection: ${name}\r\n${name}: forged`,
  // Before version 1.23, nginx itself sees only the first, empty value.
  `${name}:\r\n${name}: forged`,
]);

/** A back end that shows what it got, and keeps the headers of every request. */
function recordingBackEnd() {
  const received: string[] = [];
  const server = echoApp().on("request", (request) => received.push(request.rawHeaders.join(" ")));
  return { server, received };
}

async function statusOf(site: Site, path: string, headers: string[] = []): Promise<number> {
  const reply = await site.raw(`GET ${path}`, [asProgram, ...headers]);
  return reply.status;
}

async function sendForgeries(site: Site, path: string): Promise<void> {
  for (const forgery of forgeries) await statusOf(site, path, [forgery]);
}

interface Block {
  name: string;
  /** BACK_END stands for the back end's address. */
  text: string;
  getsIdentity: boolean;
}

/** What a team writes for /api/ after reading the proxy's own manual, and not our comments. */
const ordinaryBlocks: Record<ProxyName, Block[]> = {
  nginx: [
    {
      name: "a plain location",
      text: "location /api/ { proxy_pass http://BACK_END; }",
      getsIdentity: true,
    },
    {
      name: "a location with its own headers",
      text: "location /api/ { proxy_pass http://BACK_END; proxy_set_header Host $host; }",
      getsIdentity: false,
    },
    {
      name: "a regular expression",
      text: "location ~ /api/ { proxy_pass http://BACK_END; }",
      getsIdentity: true,
    },
    {
      name: "a named location",
      text: `location /api/ { try_files $uri @api; }
        location @api { proxy_pass http://BACK_END; proxy_set_header Host $host; }`,
      getsIdentity: false,
    },
  ],
  Caddy: [
    "handle /api/* {\n reverse_proxy BACK_END\n }",
    "handle /api/* {\n reverse_proxy BACK_END {\n header_up Host api\n }\n }",
    "handle_path /api/* {\n reverse_proxy BACK_END\n }",
    "route /api/* {\n reverse_proxy BACK_END\n }",
    "reverse_proxy /api/* BACK_END",
    "@api path /api/* /v2/*\n handle @api {\n reverse_proxy BACK_END\n }",
  ].map((text) => ({ name: text.replaceAll("\n", ""), text, getsIdentity: true })),
};

for (const proxy of proxies) {
  test.describe(proxy, () => {
    for (const block of ordinaryBlocks[proxy]) {
      for (const blocksFirst of [false, true]) {
        const place = blocksFirst ? "before" : "after";

        test(`guards ${block.name}, ${place} ours`, async ({ page, tpu, servers, behind }) => {
          const { server, received } = recordingBackEnd();
          const backEnd = `127.0.0.1:${await servers.serve(server)}`;
          const blocks = block.text.replace("BACK_END", backEnd);
          const site = await behind(proxy, await servers.serve(echoApp()), { blocks, blocksFirst });

          expect(await statusOf(site, "/api/a")).toBe(401);
          await sendForgeries(site, "/api/a");
          expect(received).toEqual([]);

          const { user_id } = await tpu.signInAs({}, `${site.url}/api/a?b=1`);
          await expect(page).toHaveURL(`${site.url}/api/a?b=1`);
          const { headers } = jsonOf<Echo>(await site.raw("GET /api/a"));
          const identity = block.getsIdentity ? String(user_id) : undefined;
          expect(headers["x-auth-request-user"]).toBe(identity);

          await sendForgeries(site, "/api/a");
          expect(received).not.toEqual([]);
          expect(received.join("\n")).not.toContain("forged");
        });
      }
    }

    test("the public and admin rules apply to an added block", async ({ tpu, servers, behind }) => {
      const { server, received } = recordingBackEnd();
      const backEnd = `127.0.0.1:${await servers.serve(server)}`;
      const blocks = {
        nginx: `location ~ ^/(public|admin)/ { proxy_pass http://${backEnd}; proxy_set_header A b; }`,
        Caddy: `@ours path /public/* /admin/*\n handle @ours {\n reverse_proxy ${backEnd}\n }`,
      }[proxy];
      const site = await behind(proxy, await servers.serve(echoApp()), { blocks, rules: true });

      expect(await statusOf(site, "/public/a")).toBe(200);
      await sendForgeries(site, "/public/a");
      expect(received).not.toEqual([]);
      expect(received.join("\n")).not.toContain("forged");

      await tpu.signInAs({}, `${site.url}/page`);
      expect(await statusOf(site, "/admin/a")).toBe(403);
      expect(await statusOf(site, "/public/..;/admin/a")).toBe(400);
    });

    test("the three blocks that the file shows", async ({ page, tpu, servers, behind }) => {
      for (const folder of ["static", "media"]) {
        mkdirSync(`${servers.folder}/srv/${folder}`, { recursive: true });
        writeFileSync(`${servers.folder}/srv/${folder}/a.html`, `<h1>A ${folder} file</h1>`);
      }
      const { server, received } = recordingBackEnd();
      const blocks = shownBlocks(proxy)
        .replaceAll("/srv/app", `${servers.folder}/srv`)
        .replace(":9000", `:${await servers.serve(server)}`);
      // In Caddy, the public folder is named in one of the rules.
      const rules = proxy === "Caddy";
      const site = await behind(proxy, await servers.serve(echoApp()), { blocks, rules });

      expect((await site.raw("GET /static/a.html")).text).toContain("A static file");
      expect(await statusOf(site, "/media/a.html")).toBe(401);
      expect(await statusOf(site, "/api/a")).toBe(401);
      for (const detour of [
        "/static/../",
        "/static/%2e%2e/",
        "/static/..%2f",
        "/static../",
        "//",
      ]) {
        expect([400, 401], detour).toContain(await statusOf(site, `${detour}media/a.html`));
      }

      const { user_id } = await tpu.signInAs({}, `${site.url}/media/a.html`);
      await expectHeading(page, "A media file");
      const media = await page.request.get(`${site.url}/media/a.html`);
      expect(media.headers()["cache-control"]).toBe("no-cache");

      const tricks = ["X-Forwarded-For: 192.0.2.1", "Connection: X-Auth-Request-User"];
      expect(jsonOf<Echo>(await site.raw("GET /api/a", tricks)).headers).toMatchObject({
        host: new URL(site.url).host,
        "x-auth-request-user": String(user_id),
        "x-forwarded-for": "127.0.0.1",
        "x-forwarded-proto": "http",
      });
      await sendForgeries(site, "/api/a");
      expect(received).not.toEqual([]);
      expect(received.join("\n")).not.toContain("forged");
    });
  });
}

test("Caddy keeps the portal's routes from a block that matches them", async ({
  servers,
  behind,
}) => {
  const { server, received } = recordingBackEnd();
  const blocks = `handle /* {\n reverse_proxy 127.0.0.1:${await servers.serve(server)}\n }`;
  const site = await behind("Caddy", await servers.serve(echoApp()), { blocks });

  expect(await statusOf(site, "/auth/me")).toBe(401);
  expect(await statusOf(site, "/auth/assets/a.php")).toBe(404);
  expect(received).toEqual([]);
});

test("a Caddy block that takes a route of the portal gets no identity", async ({
  servers,
  behind,
}) => {
  const { server, received } = recordingBackEnd();
  const blocks = `handle /tpu-api/* {\n reverse_proxy 127.0.0.1:${await servers.serve(server)}\n }`;
  const site = await behind("Caddy", await servers.serve(echoApp()), { blocks, blocksFirst: true });

  await sendForgeries(site, "/tpu-api/a");
  expect(received).not.toEqual([]);
  expect(received.join("\n")).not.toMatch(/auth.request/i);
});

test("nginx checks again when the app hands a request to another location", async ({
  tpu,
  servers,
  behind,
}) => {
  const { server, received } = recordingBackEnd();
  const backEnd = `127.0.0.1:${await servers.serve(server)}`;
  const blocks = `location /files/ { internal; proxy_pass http://${backEnd}; proxy_set_header A b; }`;
  const app = createServer((_, response) => {
    response.writeHead(200, { "x-accel-redirect": "/files/a" }).end();
  });
  const site = await behind("nginx", await servers.serve(app), { blocks });

  await tpu.signInAs({}, `${site.url}/download`);
  await sendForgeries(site, "/download");
  expect(received).not.toEqual([]);
  expect(received.join("\n")).not.toContain("forged");
});

test("nginx lets nobody in through an error page that answers 200", async ({
  portal,
  servers,
  behind,
}) => {
  const { server, received } = recordingBackEnd();
  const blocks = `error_page 502 = @maintenance;
    location @maintenance { return 200 "Back soon"; }`;
  const site = await behind("nginx", await servers.serve(server), { blocks });

  await portal.stop();
  await statusOf(site, "/a");
  expect(received).toEqual([]);
});

test("nginx still starts beside a team's usual settings", async ({ tpu, servers, behind }) => {
  const nginx = `proxy_http_version 1.1; proxy_buffering on; proxy_intercept_errors on; expires 1h;
    proxy_set_header Host $host; error_page 401 403 500 /error.html;`;
  const site = await behind("nginx", await servers.serve(echoApp()), { nginx });

  expect((await site.raw("GET /auth/me")).text).toContain("signed_out");
  const { user_id } = await tpu.signInAs({}, `${site.url}/page`);
  const { headers } = jsonOf<Echo>(await site.raw("GET /a"));
  expect(headers["x-auth-request-user"]).toBe(String(user_id));
});
