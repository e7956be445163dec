// The type of a Leptos view becomes part of symbol names, and Apple's linker fails near 1 MiB.
import { execFileSync } from "node:child_process";
import { expect, test } from "@playwright/test";
import { binary } from "../fixtures/portal";

test("no symbol of the debug binary is longer than 100 KB", () => {
  const output = execFileSync("nm", ["-j", binary], { encoding: "latin1", maxBuffer: 2 ** 29 });
  const symbols = output.split("\n");
  const longest = symbols.reduce((length, symbol) => Math.max(length, symbol.length), 0);

  // A stripped binary would pass without showing anything.
  expect(symbols.some((symbol) => symbol.includes("tachys"))).toBe(true);
  expect(longest).toBeLessThan(100_000);
});
