// The files in the archive that ARCHIVE names. Nothing here runs the binary.
import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { extract } from "../fixtures/archive";
import { expectThirdPartyLicenses } from "../fixtures/licenses";
import { test as base, expect } from "../fixtures/portal";
import { root } from "../fixtures/processes";

const archive = `${process.env.ARCHIVE}`;
const test = base.extend<{ folder: string }>({
  folder: ({ servers }, use) => use(extract(archive, servers.folder)),
});
test.use({ baseURL: undefined });

function read(...path: string[]): string {
  return readFileSync(join(...path), "utf8");
}

/** The paths, inside the archive, of our own Markdown files. */
function pagesIn(folder: string): string[] {
  const files = readdirSync(folder, { recursive: true, encoding: "utf8" });
  return files.filter((name) => name.endsWith(".md") && !name.startsWith("licenses/"));
}

/** The anchors that GitHub gives to a page's headings. */
function anchorsOf(page: string): string[] {
  return [...read(page).matchAll(/^#+ (.+)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\p{L}\d _-]/gu, "")
      .replaceAll(" ", "-"),
  );
}

/** The links and images of a page that point to a local file. */
function localLinksOf(page: string): { page: string; file: string; anchor: string }[] {
  const links = read(page).matchAll(/(?:\]\(|src=")(?!\w+:)([^)"#]*)#?([^)"]*)/g);
  return [...links].map(([, path, anchor]) => ({
    page,
    file: path ? join(dirname(page), path) : page,
    anchor,
  }));
}

test("it has its checksum and the Playwright files", ({ folder }) => {
  execFileSync("sha256sum", ["--check", `${archive}.sha256`], { cwd: dirname(archive) });
  for (const fixture of ["end2end/fixtures/tpu.ts", "end2end/fixtures/sign-in-checks.ts"]) {
    expect(read(folder, fixture)).toBe(read(root, fixture));
  }
});

test("no link in its docs is dead", ({ folder }) => {
  const links = pagesIn(folder).flatMap((page) => localLinksOf(join(folder, page)));
  expect(links.length).toBeGreaterThan(50);

  const dead = links.filter(
    ({ file, anchor }) => !existsSync(file) || (anchor && !anchorsOf(file).includes(anchor)),
  );
  expect(dead).toEqual([]);
});

test("it has the examples that need no Rust, and nothing that their runs leave", ({ folder }) => {
  const files = readdirSync(folder, { recursive: true, encoding: "utf8" });
  expect(files).toContain("examples/spa/package.json");
  expect(files).toContain("examples/django/requirements.txt");
  expect(files).toContain("examples/flask/.flaskenv");
  expect(files).toContain("examples/flask/tests/package-lock.json");
  expect(files).toContain("deploy/forward-auth.Caddyfile");

  const leftover = /(^|\/)(node_modules|\.venv|__pycache__|data|\.env|app\.(db|log)|db\.sqlite3)$/;
  expect(files.filter((name) => leftover.test(name))).toEqual([]);
});

test("it has the licences of the server's and the wasm's third-party code", ({ folder }) => {
  expectThirdPartyLicenses(join(folder, "licenses"));
});

test("its READMEs do not ask the reader to set up Rust", ({ folder }) => {
  for (const readme of ["README.md", "README.ru.md"]) {
    expect(read(folder, readme), readme).toContain("tpu-portal demo");
    expect(read(folder, readme), readme).not.toContain("rustup target add");
  }
});

test.describe("the parts of a page that are for a checkout only", () => {
  const start = "<!-- checkout only -->";
  const end = "<!-- end of checkout only -->";

  /** Runs the packaging step on these lines. Returns the result, or undefined if it fails. */
  function packagePage(folder: string, lines: string[]): string[] | undefined {
    const page = join(folder, "page.md");
    writeFileSync(page, `${lines.join("\n")}\n`);
    const script = `. scripts/lib/common.sh; . scripts/lib/archive-docs.sh; remove_checkout_only_parts "$0"`;
    const { status } = spawnSync("bash", ["-c", script, page], { cwd: root });
    return status === 0 ? read(page).trimEnd().split("\n") : undefined;
  }

  test("are left out", ({ servers }) => {
    const lines = ["one", start, "cargo run", end, "два", start, "cargo test", end, "three"];
    expect(packagePage(servers.folder, lines)).toEqual(["one", "два", "three"]);
  });

  test("stop the packaging if a marker lacks its pair", ({ servers }) => {
    for (const lines of [[start], [end], [start, "lost text", start, end]]) {
      expect(packagePage(servers.folder, lines), lines.join()).toBeUndefined();
    }
  });
});
