import { expect, type Page } from "@playwright/test";
import { TpuUser, test } from "./tpu";

async function saveNote(page: Page, note: string): Promise<void> {
  await page.getByLabel("Note").fill(note);
  await page.getByRole("button", { name: "Save" }).click();
  await expect(page.getByRole("status")).toHaveText("Saved");
}

test("a student keeps a note, and is no admin", async ({ page, context, tpu }) => {
  await tpu.update({ studies: [{ group: "8К41" }] });
  await tpu.signIn(context);
  await page.goto("/#/my/note");
  await expect(page.getByText("Group 8К41")).toBeVisible();

  await saveNote(page, "Hand in the report");
  await page.reload();
  await expect(page.getByLabel("Note")).toHaveValue("Hand in the report");

  await page.getByRole("link", { name: "Admin" }).click();
  await expect(page.getByRole("alert")).toContainText("not allowed");
});

test("after a logout, the next sign-in asks for the password", async ({ page, context, tpu }) => {
  await tpu.signIn(context);
  await page.goto("/");

  await page.getByRole("button", { name: "Sign out" }).click();
  await page.getByRole("link", { name: "Sign in" }).click();

  await expect(page.getByLabel("Password")).toBeVisible();
});

test("an open tab follows a logout in another tab", async ({ page, context, tpu }) => {
  await tpu.signIn(context);
  await page.goto("/#/my/note");
  await saveNote(page, "Only for me");

  const otherTab = await context.newPage();
  await otherTab.goto("/");
  await otherTab.getByRole("button", { name: "Sign out" }).click();

  await expect(page.getByRole("link", { name: "Sign in with TPU" })).toBeVisible();
  await expect(page.getByLabel("Note")).toBeHidden();
});

// These tests share the session that admin.setup.ts has saved, so none of them may log out.
test.describe("the admin", () => {
  test.use({ storageState: "data/admin.json" });

  test("opens the list", async ({ page }) => {
    await page.goto("/#/admin");
    await expect(page.getByRole("heading")).toHaveText("All notes");
  });

  test("reads what a student has just written", async ({ page, pageAs }) => {
    const student = await TpuUser.create();
    const studentPage = await pageAs(student);
    await studentPage.goto("/#/my/note");
    await saveNote(studentPage, `From ${student.account.login}`);

    await page.goto("/#/admin");
    await expect(page.getByText(`From ${student.account.login}`)).toBeVisible();
  });
});
