import { execSync } from "node:child_process";
import { readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import { connect } from "node:net";
import { join } from "node:path";
import { pipeline } from "node:stream";
import { ForeignProvider } from "../fixtures/foreign-provider";
import { expect, expectHeading, hydrated, test } from "../fixtures/portal";

test("sign-in, refresh and revocation against @node-oauth/oauth2-server", async ({
  page,
  portal,
  servers,
  watch,
}) => {
  watch.allow(401);
  const foreign = new ForeignProvider(`${portal.url}/auth/callback`);
  const port = await servers.serve(http.createServer(foreign.listener));
  await portal.start({ TPU_OAUTH_URL: `http://127.0.0.1:${port}`, TPU_API_KEY: "" });
  await page.goto("/profile");
  await expectHeading(page, "Foreign Server");
  await hydrated(page);

  const renew = page.getByRole("button", { name: "Renew token" });
  for (const _round of [1, 2]) {
    const [before] = foreign.tokens.keys();
    await renew.click();
    await expect.poll(() => foreign.tokens.has(before)).toBe(false);
    await expect(page.getByRole("status")).toHaveText("Token renewed");
  }
  foreign.tokens.clear();
  await renew.click();
  await expectHeading(page, "You are signed out");
});

test.describe("on a campus network", () => {
  test.use({ ignoreHTTPSErrors: true });

  test("calls go through HTTPS_PROXY and trust the campus CA", async ({
    page,
    portal,
    servers,
    watch,
  }) => {
    watch.allow(503);
    const certificate = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
    execSync(
      `${certificate} -subj /CN=campus -keyout ca.key -out ca.pem &&
       ${certificate} -subj /CN=provider -keyout key.pem -out cert.pem -CA ca.pem -CAkey ca.key \
         -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE`,
      { cwd: servers.folder, stdio: "pipe" },
    );
    const [key, cert] = ["key.pem", "cert.pem"].map((it) => readFileSync(join(servers.folder, it)));
    const foreign = new ForeignProvider(`${portal.url}/auth/callback`);
    const port = await servers.serve(https.createServer({ key, cert }, foreign.listener));

    const tunnels = new Set<string | undefined>();
    const proxy = http.createServer().on("connect", (request, socket) => {
      tunnels.add(request.url);
      socket.write("HTTP/1.1 200 OK\r\n\r\n");
      pipeline(socket, connect(port, "127.0.0.1"), socket, () => socket.destroy());
    });
    const settings = {
      TPU_OAUTH_URL: `https://127.0.0.1:${port}`,
      TPU_API_KEY: "",
      HTTPS_PROXY: `http://127.0.0.1:${await servers.serve(proxy)}`,
    };
    await portal.start(settings);
    await page.goto("/profile");
    await expectHeading(page, "TPU is not answering");

    await portal.start({ ...settings, SSL_CERT_FILE: "ca.pem" });
    await page.goto("/profile");
    await expectHeading(page, "Foreign Server");
    expect([...tunnels]).toEqual([`127.0.0.1:${port}`]);
  });
});
