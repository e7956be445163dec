// Keeps the code in the docs the same as code that the tests run.
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { filesIn } from "../fixtures/files";
import { binary, expect, test } from "../fixtures/portal";
import { freePort, root } from "../fixtures/processes";

/** Returns the code of each fenced block of a Markdown page in one of these languages. */
function codeBlocks(page: string, languages: string[]): string[] {
  const blocks = readFileSync(page, "utf8").matchAll(/^ *```(\w*)\n(.*?)^ *```$/gms);
  return [...blocks]
    .filter(([, language]) => languages.includes(language))
    .map(([, , code]) => code);
}

function withoutIndentation(code: string): string {
  return code.replace(/^ +/gm, "");
}

test("TypeScript and Python in the docs are excerpts of the examples and tests", () => {
  const sources = ["examples", "end2end"]
    .flatMap((folder) => filesIn(join(root, folder), /\.(ts|tsx|py)$/))
    .map((file) => withoutIndentation(readFileSync(file, "utf8")));

  let checked = 0;
  for (const page of filesIn(join(root, "docs"), /\.md$/)) {
    for (const block of codeBlocks(page, ["ts", "typescript", "tsx", "py", "python"])) {
      const isExcerpt = sources.some((source) => source.includes(withoutIndentation(block)));
      expect.soft(isExcerpt, `${page} shows code that no file has:\n${block}`).toBe(true);
      checked++;
    }
  }
  expect(checked).toBeGreaterThan(0);
});

test("the curl command in the emulator's README fails one refresh", async ({
  request,
  servers,
}) => {
  const portalPort = await freePort();
  const emulatorPort = await freePort();
  const app = `http://localhost:${portalPort}`;
  await servers.start(portalPort, [binary, "demo", "--emulator-port", `${emulatorPort}`], {
    PORTAL_LISTEN: `127.0.0.1:${portalPort}`,
  });
  const form = await request.get(`${app}/auth/login`);
  await request.post(form.url(), { form: { login: "ivanov", password: "demo" } });

  const shellBlocks = codeBlocks(`${root}/crates/tpu-emulator/README.md`, ["sh"]);
  const recipes = shellBlocks.filter((block) => block.startsWith("curl"));
  expect(recipes).toEqual([expect.stringContaining("http://127.0.0.1:4000/")]);
  const command = recipes[0].replaceAll(":4000/", `:${emulatorPort}/`);
  execFileSync("sh", ["-ec", command], { env: { PATH: process.env.PATH }, stdio: "pipe" });

  const asProgram = { headers: { accept: "application/json" } };
  const firstRefresh = await request.post(`${app}/auth/refresh`, asProgram);
  const secondRefresh = await request.post(`${app}/auth/refresh`, asProgram);
  expect(firstRefresh.status()).toBe(503);
  expect(secondRefresh.status()).toBe(200);
});
