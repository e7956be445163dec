import { expect } from "@playwright/test";
// `./tpu` is a copy of end2end/fixtures/tpu.ts from the tpu-portal repository.
import { signIn, test } from "./tpu";

test("the private page opens only after a sign-in", async ({ page, tpu }) => {
  await page.goto("/private");
  await expect(page.getByLabel("Password")).toBeVisible();

  await tpu.submitForm();

  const locker = tpu.account.user_id % 1000;
  await expect(page.getByText(`Locker ${locker}`)).toBeVisible();
});

test("a student cannot open the admin page", async ({ page, context, tpu }) => {
  await tpu.signIn(context);

  await page.goto("/admin");

  await expect(page.getByRole("heading")).toHaveText("This page is for admins");
});

test("a student cannot get the door code", async ({ request, tpu }) => {
  await tpu.signIn(request);

  const reply = await request.post("/api/door_code", { form: {} });

  expect(reply.status()).toBe(403);
});

test("the admin sees the door code", async ({ page, context }) => {
  await signIn(context, { login: "petrova" });

  await page.goto("/admin");

  await expect(page.getByText("Door code 7305")).toBeVisible();
});
