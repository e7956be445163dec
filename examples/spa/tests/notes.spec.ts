import { expect, type Page } from "@playwright/test";
import { TpuUser, test } from "./tpu";

async function saveNote(page: Page, note: string): Promise<void> {
  await page.getByLabel("Note").fill(note);
  await page.getByRole("button", { name: "Save" }).click();
  await expect(page.getByRole("status")).toHaveText("Saved");
}

test("a student keeps a note, and is no admin", async ({ page, context, tpu }) => {
  await tpu.update({ studies: [{ gruppa: "8К41" }] });
  await tpu.signIn(context);
  await page.goto("/#/my/note");
  await expect(page.getByText("Group 8К41")).toBeVisible();
  await saveNote(page, "Hand in the report");
  await page.reload();
  await expect(page.getByLabel("Note")).toHaveValue("Hand in the report");
  await page.getByRole("link", { name: "Admin" }).click();
  await expect(page.getByRole("alert")).toContainText("not allowed");
});

test("an outage at TPU signs nobody out", async ({ page, context, tpu }) => {
  await tpu.update({ studies: [{ gruppa: "8К41" }] });
  await tpu.signIn(context);
  await tpu.failNext("api");
  const studies = page.waitForResponse("/auth/me?with=studies");
  await page.goto("/#/my/note");
  expect(await (await studies).json()).toMatchObject({ studies: null });
  await saveNote(page, "Written during the outage");
  await expect(page.getByRole("button", { name: "Sign out" })).toBeVisible();
});

// These tests share one sign-in, so none of them may log out.
test.describe("the admin", () => {
  test.use({ storageState: "data/admin.json" });

  test("opens the list", async ({ page }) => {
    await page.goto("/#/admin");
    await expect(page.getByRole("heading")).toHaveText("All notes");
  });

  test("reads what a student has just written", async ({ page, pageAs }) => {
    const student = await TpuUser.create();
    const theirs = await pageAs(student);
    await theirs.goto("/#/my/note");
    await saveNote(theirs, `From ${student.account.login}`);
    await page.goto("/#/admin");
    await expect(page.getByText(`From ${student.account.login}`)).toBeVisible();
  });
});
