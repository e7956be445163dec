// Shows that the checks of docs.spec.ts can fail. Each test makes one mistake in a small project.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "@playwright/test";
import { deadLinks, missingTests, undefinedItems } from "../fixtures/docs-references";
import { twinDifferences } from "../fixtures/docs-twins";

const CORRECT_PROJECT: Record<string, string[]> = {
  "README.md": [
    "# Portal",
    '[По-русски](README.ru.md) <img src="docs/page.png">',
    "## Run it",
    "```sh\ncargo run\n```",
    "Do not use `npm run api`. Read [the steps](docs/flow.md#sign-in) and [more](docs/security.md).",
  ],
  "README.ru.md": [
    "# Портал",
    '[In English](README.md) <img src="docs/page.png">',
    "## Запуск",
    "```sh\ncargo run\n```",
    "Прочтите [это](docs/security.md) и [шаги](docs/ru/flow.md#вход). Не вызывайте `npm run api`.",
  ],
  "docs/flow.md": ["# Flow", "[По-русски](ru/flow.md)", "## Sign-in", "```text\nDone\n```"],
  "docs/ru/flow.md": ["# Схема", "[In English](../flow.md)", "## Вход", "```text\nГотово\n```"],
  "docs/security.md": [
    "# The `Visitor` type",
    "| Code | Tests |\n|---|---|\n| [`Visitor::log_out`](../src/visitor.rs) | `logout_is_final` |",
    "[`visitor::sign_in`](../src/visitor.rs) has `state_works_once`. [Top](#the-visitor-type)",
    "```md\n[This is no link](nowhere.md)\n```",
  ],
  "docs/page.png": [],
  "src/visitor.rs": [
    "impl Visitor {\n    pub fn log_out() {}\n}",
    "fn sign_in() {}",
    "#[test]\nfn logout_is_final() {}",
    "on_both_databases!(state_works_once);\nasync fn state_works_once() {}",
  ],
};

let project: string;

test.beforeEach(() => {
  project = test.info().outputPath("project");
  for (const [name, paragraphs] of Object.entries(CORRECT_PROJECT)) {
    const file = join(project, name);
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, paragraphs.join("\n\n"));
  }
});

function edit(name: string, from: string, to: string): void {
  const file = join(project, name);
  const text = readFileSync(file, "utf8");
  expect(text).toContain(from);
  writeFileSync(file, text.replace(from, to));
}

test("the correct project passes every check", () => {
  expect(deadLinks(project)).toEqual([]);
  expect(undefinedItems(project)).toEqual([]);
  expect(missingTests(project)).toEqual([]);
  expect(twinDifferences(project)).toEqual([]);
});

test.describe("a link is dead", () => {
  test("if its file is gone, also in a table", () => {
    rmSync(join(project, "src/visitor.rs"));
    const fault = "docs/security.md: the link to ../src/visitor.rs is dead";
    expect(deadLinks(project)).toEqual([fault, fault]);
  });

  test("if its heading was renamed", () => {
    edit("docs/ru/flow.md", "## Вход", "## Авторизация");
    expect(deadLinks(project)).toEqual(["README.ru.md: the link to docs/ru/flow.md#вход is dead"]);
  });

  test("if it is an image in HTML whose file is gone", () => {
    edit("README.md", "page.png", "gone.png");
    expect(deadLinks(project)).toEqual(["README.md: the link to docs/gone.png is dead"]);
  });

  test("if it leads out of the project", () => {
    edit("README.md", "(docs/security.md)", "(..)");
    expect(deadLinks(project)).toEqual(["README.md: the link to .. is dead"]);
  });
});

test.describe("a linked function is undefined", () => {
  test("if only a comment has its name", () => {
    edit("src/visitor.rs", "fn sign_in()", "// fn sign_in\nfn sign_in_again()");
    expect(undefinedItems(project)).toEqual([
      "docs/security.md: src/visitor.rs does not define visitor::sign_in",
    ]);
  });

  test("if it belongs to another type", () => {
    edit("src/visitor.rs", "impl Visitor {", "impl Visitor {\n}\nimpl Admin {");
    expect(undefinedItems(project)).toEqual([
      "docs/security.md: src/visitor.rs does not define Visitor::log_out",
    ]);
  });
});

test.describe("a named test is missing", () => {
  test("if it was renamed", () => {
    edit("src/visitor.rs", "fn logout_is_final", "fn logout_is_final_at_once");
    expect(missingTests(project)).toEqual(["docs/security.md: there is no test logout_is_final"]);
  });

  test("if nothing runs its function", () => {
    edit("src/visitor.rs", "on_both_databases!(state_works_once);", "");
    expect(missingTests(project)).toEqual(["docs/security.md: there is no test state_works_once"]);
  });
});

test.describe("a Russian page differs from its twin", () => {
  test("if it lacks a section", () => {
    edit("README.md", "## Run it", "## Run it\n\n### On Windows");
    expect(twinDifferences(project)).toEqual([
      "README.ru.md: its heading levels are 1 2, not 1 2 3",
    ]);
  });

  test("if a command differs", () => {
    edit("README.md", "cargo run", "cargo run --release");
    expect(twinDifferences(project)).toEqual(["README.ru.md#запуск: its code blocks differ"]);
  });

  test("if it lacks a warning about a command", () => {
    edit("README.ru.md", "Не вызывайте `npm run api`.", "");
    expect(twinDifferences(project)).toEqual([
      "README.ru.md#запуск: it lacks the code npm run api",
    ]);
  });

  test("if it links to an English page that has a twin", () => {
    edit("README.ru.md", "docs/ru/flow.md#вход", "docs/flow.md#sign-in");
    expect(twinDifferences(project)).toEqual([
      "README.ru.md#запуск: it lacks a link to docs/ru/flow.md#вход",
      "README.ru.md#запуск: only it has a link to docs/flow.md#sign-in",
    ]);
  });

  test("if the two do not link to each other", () => {
    edit("docs/flow.md", "[По-русски](ru/flow.md)", "");
    edit("docs/ru/flow.md", "[In English](../flow.md)", "");
    expect(twinDifferences(project)).toEqual([
      "docs/ru/flow.md: its twin does not link to it under the title",
    ]);
  });

  test("if there is no twin", () => {
    writeFileSync(join(project, "docs/ru/extra.md"), "# Лишнее");
    expect(twinDifferences(project)).toEqual(["docs/ru/extra.md: it has no English twin"]);
  });
});
