// When the wasm has failed, links and forms work as they do without it.
import type { Page } from "@playwright/test";
import { test as exampleTest } from "../fixtures/example";
import { expect, expectHeading, fullName, hydrated, test } from "../fixtures/portal";
import { translate } from "../fixtures/translator";

/** Opens `path`, lets `change` alter the page before the wasm starts, and waits for the failure. */
async function failHydration(
  page: Page,
  path: string,
  change: (page: Page) => Promise<void>,
): Promise<Error> {
  let releaseWasm = (): void => {};
  const released = new Promise<void>((resolve) => {
    releaseWasm = resolve;
  });
  await page.route("**/*.wasm", (route) => released.then(() => route.continue()), { times: 1 });

  await page.goto(path, { waitUntil: "domcontentloaded" });
  await change(page);

  const failure = page.waitForEvent("pageerror");
  releaseWasm();
  return failure;
}

async function removeContent(page: Page): Promise<void> {
  await page.locator(".person").evaluate((element) => element.remove());
}

/** Makes a DOM call throw, which stops hydration without a panic. */
async function breakTheDom(page: Page): Promise<void> {
  await page.evaluate(() => {
    Object.defineProperty(document.querySelector("main"), "firstChild", {
      get: () => {
        throw new Error("broken by the test");
      },
    });
  });
}

/** Makes the router's next navigation panic. Safari's `pushState` throws if it is called often. */
async function breakTheHistory(page: Page): Promise<void> {
  await page.evaluate(() => {
    history.pushState = () => {
      throw new Error("broken by the test");
    };
  });
}

function recordPageLoads(page: Page): string[] {
  const loads: string[] = [];
  page.on("request", (request) => {
    if (!request.isNavigationRequest()) return;
    loads.push(`${request.method()} ${new URL(request.url()).pathname}`);
  });
  return loads;
}

for (const [cause, change, message] of [
  ["a translator", translate, "unreachable"],
  ["an extension that removes an element", removeContent, "unreachable"],
  ["an exception", breakTheDom, "broken by the test"],
] as const) {
  test(`links and forms work after ${cause} has stopped hydration`, async ({
    page,
    context,
    tpu,
    watch,
  }) => {
    watch.allow("panicked at", message);
    await tpu.signIn(context);
    const loads = recordPageLoads(page);

    const failure = await failHydration(page, "/profile", change);
    expect(failure.message).toContain(message);
    await page.getByRole("link", { name: "Devices" }).click();
    await expectHeading(page, "Devices");
    expect(loads).toEqual(["GET /profile", "GET /sessions"]);

    await failHydration(page, "/profile", change);
    await expect(page.getByRole("button", { name: "Copy: Login" })).toBeHidden();
    await page.getByRole("button", { name: "Sign out" }).click();
    await expect(page).toHaveURL("/");
    expect(loads).toContain("POST /auth/logout");
  });
}

test("forms and Back work after a later panic, which the console names", async ({
  page,
  context,
  tpu,
  watch,
}) => {
  watch.allow("panicked at", "unreachable");
  const logged: string[] = [];
  page.on("console", (message) => logged.push(message.text()));
  await tpu.signIn(context);

  const panicOnTheWayToProfile = async (): Promise<void> => {
    await page.goto("/");
    await hydrated(page);
    await page.getByRole("link", { name: "Devices" }).click();
    await expect(page).toHaveURL("/sessions");
    await breakTheHistory(page);
    const failure = page.waitForEvent("pageerror");
    await page.getByRole("link", { name: "Profile" }).click();
    await failure;
  };
  const loads = recordPageLoads(page);

  await panicOnTheWayToProfile();
  loads.length = 0;
  await page.getByRole("button", { name: "Renew token" }).click();
  await expect(page).toHaveURL("/profile#token");
  await expectHeading(page, fullName);
  expect(loads).toEqual(["POST /api/renew_token", "GET /profile"]);
  expect(logged.join()).toContain("panicked at");

  await panicOnTheWayToProfile();
  loads.length = 0;
  await page.goBack();
  await expectHeading(page, "One sign-in for university services");
  expect(loads).toEqual(["GET /"]);
});

test("a link to a fragment loads nothing after a failure", async ({ page, watch }) => {
  watch.allow("panicked at", "unreachable");
  const loads = recordPageLoads(page);
  await failHydration(page, "/", translate);

  await page.getByRole("link", { name: "Skip to content" }).press("Enter");
  await expect(page.getByRole("main")).toBeFocused();
  await page.getByRole("link", { name: "Sign in with TPU" }).click();
  await expect(page.getByLabel("Password")).toBeVisible();
  expect(loads).toEqual(["GET /", "GET /auth/login", "GET /authorize"]);
});

exampleTest("any app under AuthProvider keeps its links", async ({ page, context, tpu, watch }) => {
  watch.allow("panicked at", "unreachable");
  await tpu.signIn(context);
  await failHydration(page, "/", translate);

  await page.getByRole("link", { name: "The private page" }).click();
  await expectHeading(page, "A private page");
});
