// Behind a proxy, another origin gets no user's WebSocket.
import { createServer } from "node:http";
import { echoApp } from "../apps/echo";
import { browserNames, launch, shows, submitForm } from "../fixtures/browsers";
import { expect } from "../fixtures/portal";
import { proxies, test } from "../fixtures/proxies";

/** Runs in the browser. The app's first message is the id of the socket's user. */
function firstMessage(url: string): Promise<string> {
  return new Promise((settle) => {
    const socket = new WebSocket(url);
    socket.onmessage = (message) => settle(message.data);
    socket.onclose = () => settle("refused");
  });
}

for (const name of browserNames) {
  for (const proxy of proxies) {
    test(`${proxy}, ${name}: only the app's own page connects`, async ({
      tpu,
      servers,
      behind,
    }) => {
      const site = await behind(proxy, await servers.serve(echoApp()), { rules: true });
      const neighbour = createServer((_, response) => response.end("A neighbour"));
      const neighbourUrl = `http://localhost:${await servers.serve(neighbour)}`;
      const sockets = ["/socket", "/public/socket"].map(
        (path) => site.url.replace("http", "ws") + path,
      );
      const userId = String(tpu.account.user_id);

      const browser = await launch(name);
      try {
        const page = await browser.newPage();
        await page.goto(`${site.url}/page`);
        await submitForm(page, tpu.account);
        await shows(page, "h1", "Marks");
        for (const url of sockets) expect(await page.evaluate(firstMessage, url)).toBe(userId);

        await page.goto(neighbourUrl);
        for (const url of sockets) expect(await page.evaluate(firstMessage, url)).toBe("refused");
      } finally {
        await browser.close();
      }
    });
  }
}
