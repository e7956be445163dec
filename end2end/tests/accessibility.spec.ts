import AxeBuilder from "@axe-core/playwright";
import type { Page } from "@playwright/test";
import { expect, hydrated, study, test } from "../fixtures/portal";

const problems = ["declined", "link-expired", "not-allowed", "tpu-unavailable", "internal"];
const plainPages = [
  "/nowhere",
  "/auth/logout",
  ...problems.map((it) => `/auth/problem?kind=${it}`),
];

async function audit(page: Page): Promise<void> {
  const tags = ["wcag2a", "wcag2aa", "wcag21a", "wcag21aa", "wcag22aa", "best-practice"];
  const { violations } = await new AxeBuilder({ page }).withTags(tags).analyze();
  const found = violations.flatMap(({ id, nodes }) => nodes.map((node) => `${id}: ${node.html}`));
  expect(found, page.url()).toEqual([]);
  const width = await page.evaluate(() => document.documentElement.scrollWidth);
  expect(width, page.url()).toBe(page.viewportSize()?.width);
  expect(await page.locator("a, button, h1, h2, dt").evaluateAll(brokenWords)).toEqual([]);
}

/** The words that are split across lines, which is how a layout cheats the width check. */
function brokenWords(elements: Element[]): string[] {
  const broken: string[] = [];
  for (const element of elements) {
    const texts = document.createTreeWalker(element, NodeFilter.SHOW_TEXT);
    for (let text = texts.nextNode(); text; text = texts.nextNode()) {
      for (const word of (text.nodeValue ?? "").matchAll(/\p{L}+/gu)) {
        const range = new Range();
        range.setStart(text, word.index);
        range.setEnd(text, word.index + word[0].length);
        if (range.getClientRects().length > 1) broken.push(word[0]);
      }
    }
  }
  return broken;
}

for (const colorScheme of ["light", "dark"] as const) {
  for (const [width, locale] of [
    [320, "ru"],
    [1280, "en"],
  ] as const) {
    test.describe(`${colorScheme}, ${width} px, ${locale}`, () => {
      test.use({ colorScheme, locale, viewport: { width, height: 720 }, reducedMotion: "reduce" });

      test("every page passes axe and fits", async ({ page, tpu, otherDevice, watch }) => {
        watch.allow(400, 401, 403, 404, 500, 503);
        await page.goto("/");
        await audit(page);
        await tpu.signInAs({ studies: [study, study] });
        await otherDevice();
        for (const path of ["/", "/sessions", ...plainPages, "/profile"]) {
          // A plain page loads nothing more, so there is nothing to wait for.
          await page.goto(path, { waitUntil: plainPages.includes(path) ? "load" : "networkidle" });
          await audit(page);
        }
        await tpu.revokeTokens();
        await page.getByRole("button", { name: /Renew|Обновить/ }).click();
        await expect(page.getByRole("navigation")).toHaveCount(0);
        await audit(page);
      });
    });
  }
}

test("the keyboard alone is enough, and the focus follows navigation", async ({ page, tpu }) => {
  const tabTo = async (text: string) => {
    await expect(async () => {
      await page.keyboard.press("Tab");
      await expect(page.locator(":focus")).toHaveText(text, { timeout: 100 });
    }).toPass({ intervals: [0] });
    await expect(page.locator(":focus")).toHaveCSS("outline-style", "solid");
    await page.keyboard.press("Enter");
  };
  await page.goto("/");
  await hydrated(page);
  await tabTo("Skip to content");
  await expect(page.getByRole("main")).toBeFocused();
  await tabTo("Sign in with TPU");
  await tpu.submitForm();
  await hydrated(page);
  await tabTo("Devices");
  await expect(page.getByRole("heading", { name: "Devices" })).toBeFocused();
  await expect(page.getByRole("link", { name: "Devices" })).toHaveAttribute("aria-current", "page");
  await tabTo("Sign out");
  await expect(page).toHaveURL("/");
});

test("nothing spins for someone who asks for less motion", async ({ page, tpu }) => {
  await tpu.failNext("api", { delay_ms: 3_600_000 });
  await tpu.signInAs();
  await expect(page.getByText("Loading…")).toBeVisible();
  const animations = () => page.evaluate(() => document.getAnimations().length);
  expect(await animations()).toBe(1);
  await page.emulateMedia({ reducedMotion: "reduce" });
  expect(await animations()).toBe(0);
});
