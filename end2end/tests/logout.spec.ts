// Once a logout has begun, nothing that a user does by habit leaves them signed in.
import { setTimeout as sleep } from "node:timers/promises";
import type { CDPSession, Locator, Page } from "@playwright/test";
import { test as exampleTest, open } from "../fixtures/example";
import { expect, expectHeading, fullName, hydrated, test } from "../fixtures/portal";
import { emulatorUrl, type Tpu } from "../fixtures/tpu";

type Point = [x: number, y: number];

const ourLogout = "**/api/log_out";
const tpuLogout = `${emulatorUrl}/auth/logout*`;

/** Playwright's locators wait during a navigation, so these tests click at known points. */
async function centreOf(locator: Locator): Promise<Point> {
  const box = await locator.boundingBox();
  if (!box) throw new Error(`${locator} is not visible`);
  return [box.x + box.width / 2, box.y + box.height / 2];
}

/** Delays the next request to `url`. The promise in the result ends when that request starts. */
async function delayOnce(page: Page, url: string): Promise<{ started: Promise<unknown> }> {
  await page.route(url, (route) => sleep(2000).then(() => route.continue()), { times: 1 });
  return { started: page.waitForRequest(url) };
}

/** Returns a promise that ends when the browser is back from TPU's logout page. */
function returnFromTpu(page: Page): Promise<unknown> {
  const response = page.waitForResponse("**/auth/logged-out", { timeout: 30_000 });
  return response.then(() => page.waitForEvent("load"));
}

async function expectPasswordIsNeeded(page: Page, guardedPath: string): Promise<void> {
  await page.goto(guardedPath);
  await expect(page.getByLabel("Password")).toBeVisible();
}

/** Leaves the page on the profile, with a page of the router before it in the history. */
async function openProfile(page: Page, tpu: Tpu): Promise<void> {
  await tpu.signInAs({}, "/sessions");
  await hydrated(page);
  await page.getByRole("link", { name: "Profile" }).click();
  await expect(page.getByText("normal for staff")).toBeVisible();
}

/** What a habit needs. Playwright's own Back and Reload fail when they cancel a navigation. */
interface Controls {
  page: Page;
  browser: CDPSession;
  signOut: Point;
  home: Point;
  previousEntry: number;
}

async function controlsOf(page: Page): Promise<Controls> {
  const browser = await page.context().newCDPSession(page);
  const { entries, currentIndex } = await browser.send("Page.getNavigationHistory");
  return {
    page,
    browser,
    signOut: await centreOf(page.getByRole("button", { name: "Sign out" })),
    home: await centreOf(page.getByRole("link", { name: "TPU Portal" })),
    previousEntry: entries[currentIndex - 1].id,
  };
}

const habits: Record<string, (controls: Controls) => Promise<unknown>> = {
  "a second click": ({ page, signOut }) => page.mouse.click(...signOut),
  "a click on a link": ({ page, home }) => page.mouse.click(...home),
  Back: ({ browser, previousEntry }) =>
    browser.send("Page.navigateToHistoryEntry", { entryId: previousEntry }),
  Reload: ({ browser }) => browser.send("Page.reload"),
  Stop: ({ browser }) => browser.send("Page.stopLoading"),
};

for (const [habit, act] of Object.entries(habits)) {
  test(`${habit} on the way to TPU does not cancel a logout`, async ({ page, tpu }) => {
    await openProfile(page, tpu);
    const controls = await controlsOf(page);
    const { started } = await delayOnce(page, tpuLogout);
    const finished = returnFromTpu(page);

    await page.mouse.click(...controls.signOut);
    await started;
    await sleep(150);
    await act(controls);

    await finished;
    await expectPasswordIsNeeded(page, "/profile");
  });
}

test("Reload before our server has answered does not cancel a logout", async ({ page, tpu }) => {
  await openProfile(page, tpu);
  await page.route(ourLogout, () => {});
  const finished = returnFromTpu(page);

  await page.getByRole("button", { name: "Sign out" }).click();
  await page.reload({ waitUntil: "commit" });

  await finished;
  await expectPasswordIsNeeded(page, "/profile");
});

test("another form before our server has answered is not sent", async ({ page, tpu }) => {
  await openProfile(page, tpu);
  const language = await centreOf(page.getByRole("button", { name: "Русский" }));
  const { started } = await delayOnce(page, ourLogout);
  const finished = returnFromTpu(page);

  await page.getByRole("button", { name: "Sign out" }).click();
  await started;
  await page.mouse.click(...language);

  await finished;
  await expect(page.locator("html")).toHaveAttribute("lang", "en");
  await expectPasswordIsNeeded(page, "/profile");
});

test("a finished logout does not end the next session", async ({ page, tpu }) => {
  await openProfile(page, tpu);
  const finished = returnFromTpu(page);
  await page.getByRole("button", { name: "Sign out" }).click();
  await finished;

  await tpu.signInAs();
  await hydrated(page);
  await page.reload({ waitUntil: "networkidle" });
  await expectHeading(page, fullName);
});

exampleTest("a double click logs out of any app", async ({ page, tpu }) => {
  await tpu.signInAs();
  await open(page, "/");
  const signOut = await centreOf(page.getByRole("button", { name: "Sign out" }));
  const { started } = await delayOnce(page, tpuLogout);
  const finished = returnFromTpu(page);

  await page.mouse.click(...signOut);
  await started;
  await page.mouse.click(...signOut);

  await finished;
  await expectPasswordIsNeeded(page, "/private");
  expect((await tpu.calls()).exchange).toBe(1);
});
