// Someone whom the allow list refuses sees their account, and can go on with another one.
import type { Page } from "@playwright/test";
import { expect, expectHeading, test } from "../fixtures/portal";

const onlyKim = { PORTAL_ALLOW: "kim" };
const link = "/sessions?from=mail&term=2";

test.beforeEach(({ watch }) => watch.allow(403));

async function expectRefusal(page: Page, login: string): Promise<void> {
  await expectHeading(page, "You do not have access");
  await expect(page.getByRole("main")).toContainText(login);
}

/** TPU shows its form here only if the first account has been signed out there too. */
async function signInAsKim(page: Page): Promise<void> {
  await page.getByLabel("Login").fill("kim");
  await page.getByLabel("Password").fill("demo");
  await page.keyboard.press("Enter");
}

test("after a refused sign-in, the next account lands on the link", async ({
  page,
  portal,
  tpu,
}) => {
  await portal.start(onlyKim);
  const { login } = await tpu.signInAs({}, link);
  await expectRefusal(page, login);

  await page.getByRole("button", { name: "Switch account" }).click();
  await signInAsKim(page);
  await expect(page).toHaveURL(link);
});

test("the link survives the language switch after a refused sign-in", async ({
  page,
  portal,
  tpu,
}) => {
  await portal.start(onlyKim);
  await tpu.signInAs({}, link);

  await page.getByRole("button", { name: "Русский" }).click();
  await page.getByRole("button", { name: "Сменить учётную запись" }).click();
  await signInAsKim(page);
  await expect(page).toHaveURL(link);
});

test("a refused session keeps its name and its link in the other language", async ({
  page,
  portal,
  tpu,
}) => {
  const { login } = await tpu.signInAs();
  // The page must have its files before the portal restarts.
  await page.waitForLoadState("networkidle");
  await portal.start(onlyKim);
  await page.goto(link);
  await expectRefusal(page, login);

  await page.getByRole("button", { name: "Русский" }).click();
  await expect(page.locator("html")).toHaveAttribute("lang", "ru");
  await expect(page.getByRole("main")).toContainText(login);

  await page.getByRole("button", { name: "Сменить учётную запись" }).click();
  await signInAsKim(page);
  await expect(page).toHaveURL(link);
});
