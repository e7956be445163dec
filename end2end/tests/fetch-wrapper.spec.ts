// AuthProvider wraps `window.fetch`. A caller must not be able to tell.
import { expect, hydrated, test } from "../fixtures/portal";

test.beforeEach(async ({ page }) => {
  await page.goto("/");
  await hydrated(page);
});

test("only a failure that nobody handles is an unhandled rejection", async ({ page, watch }) => {
  watch.allow("ERR_FAILED");
  await page.route("**/lost", (route) => route.abort());

  const reported = await page.evaluate(async () => {
    const promises: Promise<unknown>[] = [];
    addEventListener("unhandledrejection", (event) => {
      event.preventDefault();
      promises.push(event.promise);
    });

    await fetch("/lost").catch(() => {});
    const unhandled = fetch("/lost");
    await new Promise((resolve) => {
      addEventListener("unhandledrejection", resolve);
      setTimeout(resolve, 10_000);
    });
    return promises.map((promise) => promise === unhandled);
  });
  expect(reported).toEqual([true]);
});

test("the function, its arguments and its response are unchanged", async ({ page }) => {
  const seen = await page.evaluate(async () => {
    const response = await fetch("/healthz");
    const withNoArguments: Promise<Response> = Reflect.apply(fetch, window, []);
    return {
      name: fetch.name,
      length: fetch.length,
      withNoArguments: await withNoArguments.catch((error: Error) => error.name),
      aborted: await fetch("/healthz", { signal: AbortSignal.abort("why") }).catch(String),
      body: await response.text(),
    };
  });
  expect(seen).toEqual({
    name: "fetch",
    length: 1,
    withNoArguments: "TypeError",
    aborted: "why",
    body: "ok",
  });
});
