// Once a logout has begun, nothing that a user does by habit leaves them signed in.
import type { CDPSession, Page } from "@playwright/test";
import { test as exampleTest, open } from "../fixtures/example";
import { centreOf, type Point } from "../fixtures/pointer";
import { expect, expectHeading, fullName, hydrated, test } from "../fixtures/portal";
import { emulatorUrl, type Tpu } from "../fixtures/tpu";

const tpuLogout = `${emulatorUrl}/auth/logout*`;

/** Leaves the next request to `url` unanswered. The promise in the result ends when it starts. */
async function holdOnce(page: Page, url: string): Promise<{ started: Promise<unknown> }> {
  await page.route(url, () => {}, { times: 1 });
  return { started: page.waitForRequest(url) };
}

async function expectPasswordIsNeeded(page: Page, guardedPath: string): Promise<void> {
  const nextPersonsTab = await page.context().newPage();
  await nextPersonsTab.goto(guardedPath);
  await expect(nextPersonsTab.getByLabel("Password")).toBeVisible();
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
  test(`after ${habit} on the way to TPU, a sign-in needs a password`, async ({ page, tpu }) => {
    await openProfile(page, tpu);
    const controls = await controlsOf(page);
    const { started } = await holdOnce(page, tpuLogout);

    await page.mouse.click(...controls.signOut);
    await started;
    await act(controls);

    await expectPasswordIsNeeded(page, "/profile");
    expect((await tpu.calls()).exchange).toBe(1);
  });
}

test("a finished logout does not end the next session", async ({ page, tpu }) => {
  await openProfile(page, tpu);
  await page.getByRole("button", { name: "Sign out" }).click();
  await page.getByRole("link", { name: "Sign in with TPU" }).click();
  await tpu.submitForm();

  await hydrated(page);
  await page.reload();
  await expectHeading(page, fullName);
});

exampleTest("a second click that lands on Sign in leads to TPU's form", async ({ page, tpu }) => {
  await tpu.signInAs();
  await open(page, "/");
  await page.getByRole("button", { name: "Sign out" }).waitFor();
  const { started } = await holdOnce(page, tpuLogout);
  // The link takes the button's place, and is clicked as soon as the browser has set off for TPU.
  await page.evaluate(() => {
    const signIn = () => document.querySelector<HTMLElement>("[href^='/auth/login']")?.click();
    addEventListener("beforeunload", () => setTimeout(signIn, 100), { once: true });
  });

  await page.getByRole("button", { name: "Sign out" }).click({ noWaitAfter: true });
  await started;
  await expect(page.getByLabel("Password")).toBeVisible();
  expect((await tpu.calls()).exchange).toBe(1);
});
