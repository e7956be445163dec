// examples/leptos stops cleanly on a signal.
import { once } from "node:events";
import { connect } from "node:net";
import { exampleProcess } from "../fixtures/example";
import { expect, test } from "../fixtures/portal";

for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
  test(`on ${signal} the example finishes a refresh, and exits with 0`, async ({
    request,
    servers,
    tpu,
  }) => {
    const { url, child } = await exampleProcess(servers);
    await tpu.signIn(request, `${url}/auth/login`);
    await tpu.failNext("refresh", { delay_ms: 2000 });
    const refresh = request.post(`${url}/auth/refresh`);
    await expect.poll(async () => (await tpu.calls()).refresh).toBe(1);

    const exit = once(child, "exit");
    child.kill(signal);
    expect((await refresh).status()).toBe(200);
    expect(await exit).toEqual([0, null]);
  });
}

test("a client that never finishes its request cannot keep the example running", async ({
  request,
  servers,
}) => {
  // The deadline of `stop_signal` is 105 seconds.
  test.setTimeout(180_000);
  const { url, child } = await exampleProcess(servers);
  const client = connect(Number(new URL(url).port), "127.0.0.1").on("error", () => {});
  client.write("GET / HTTP/1.1\r\n");
  // Once this later request is answered, the server has accepted the first connection too.
  await request.get(url);

  const exit = once(child, "exit");
  child.kill("SIGINT");
  expect(await exit).toEqual([1, null]);
});
