// Keeps the docs in step with the code and with their Russian twins.
import { join, relative } from "node:path";
import { expect, test } from "@playwright/test";
import {
  deadLinks,
  itemLinksOf,
  missingTests,
  testNamesIn,
  undefinedItems,
} from "../fixtures/docs-references";
import { twinDifferences, twins } from "../fixtures/docs-twins";
import { filesIn } from "../fixtures/files";
import { codeBlocksOf, linksOf } from "../fixtures/markdown";
import { root } from "../fixtures/processes";

declare const mermaid: { parse(diagram: string): Promise<unknown> };

const pages = filesIn(root, /\.md$/);

test("no link or anchor in any page is dead", () => {
  expect(pages.flatMap(linksOf).length).toBeGreaterThan(100);
  expect(deadLinks()).toEqual([]);
});

test("each linked function and type is defined in the linked file", () => {
  expect(itemLinksOf(join(root, "docs/how-it-works.md")).length).toBeGreaterThan(10);
  expect(undefinedItems()).toEqual([]);
});

test("each test that the page on security names exists", () => {
  expect(testNamesIn(join(root, "docs/security.md")).length).toBeGreaterThan(10);
  expect(missingTests()).toEqual([]);
});

test("the pages that a newcomer needs have Russian twins", () => {
  const russianFiles = twins().map((pair) => relative(root, pair.russian));
  expect(russianFiles).toEqual(
    expect.arrayContaining([
      "README.ru.md",
      "docs/ru/how-it-works.md",
      "docs/ru/tutorial.md",
      "docs/ru/integrating.md",
      "docs/ru/own-code.md",
      "docs/ru/testing.md",
      "docs/ru/going-live.md",
    ]),
  );
});

test("each Russian page has the sections, code and links of its English twin", () => {
  expect(twinDifferences()).toEqual([]);
});

test("each diagram parses", async ({ page }) => {
  // Mermaid runs only in a browser.
  const library = join(root, "end2end/node_modules/@mermaid-js/tiny/dist/mermaid.tiny.js");
  await page.addScriptTag({ path: library });
  const parse = (diagram: string) => page.evaluate((text) => mermaid.parse(text), diagram);
  await expect(parse("sequenceDiagram\n  A->>B")).rejects.toThrow("Parse error");

  const diagrams = pages.flatMap((file) => codeBlocksOf(file, ["mermaid"]));
  expect(diagrams.length).toBeGreaterThan(0);
  for (const diagram of diagrams) {
    await expect.soft(parse(diagram), diagram).resolves.toBeTruthy();
  }
});
