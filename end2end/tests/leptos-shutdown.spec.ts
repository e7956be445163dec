// examples/leptos stops cleanly on a signal.
import { once } from "node:events";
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
