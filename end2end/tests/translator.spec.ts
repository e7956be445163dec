// A page that the browser has translated stays true when its data changes.
import { test as exampleTest, open } from "../fixtures/example";
import { expect, expectHeading, hydrated, study, test } from "../fixtures/portal";
import { signIn } from "../fixtures/tpu";
import { translate } from "../fixtures/translator";

test("the list of devices and the choice to stay signed in", async ({ page, tpu, otherDevice }) => {
  await tpu.signInAs();
  await otherDevice("Mozilla/5.0 (Windows NT 10.0) Firefox/140.0");
  await otherDevice("Mozilla/5.0 (iPhone) Safari/604");
  await page.goto("/sessions");
  await hydrated(page);
  await translate(page);

  // An entry in the middle is ended, so that the next one moves into its place.
  const names = page.getByRole("heading", { level: 2 });
  const [current, , last] = await names.allTextContents();
  await page.getByRole("button", { name: "End: " }).first().click();
  await expect(names).toHaveText([current, last]);

  await translate(page);
  await page.getByRole("button", { name: "Stay signed in" }).click();
  await expect(page.getByText("You stay signed in after you close the browser")).toBeVisible();
  await expect(page.getByText("ends when you close the browser")).toHaveCount(0);
  await expect(page.getByRole("button", { name: "Do not remember me" })).toBeFocused();
});

test("the token's times, the profile and the notice", async ({ page, tpu }) => {
  await tpu.signInAs();
  await hydrated(page);
  await translate(page);

  await tpu.update({ email: undefined, last_name: "Петров", access_token_seconds: 7200 });
  await page.getByRole("button", { name: "Renew token" }).click();
  await expect(page.getByText("in 2 hours")).toBeVisible();
  await expectHeading(page, "Петров Иван Иванович");
  await expect(page.getByRole("status")).toHaveText("Token renewed");

  await translate(page);
  await page.evaluate(() => dispatchEvent(new Event("offline")));
  await expect(page.getByRole("status")).toContainText("You are offline");
});

test("personal data is not translated or turned into links", async ({ page, tpu }) => {
  const account = await tpu.signInAs({ studies: [study] });
  await expect(page.getByText(study.gruppa)).toBeVisible();
  await translate(page);

  const translated = await page.locator("font").allTextContents();
  expect(translated).toEqual(expect.arrayContaining(["Login", "Personal", study.department]));
  const personal = [account.login, account.user_id, account.lichnost_id, "Иван", "ИИ", "8К41"];
  for (const value of personal) expect(translated.join()).not.toContain(String(value));

  const detection = page.locator("meta[name=format-detection]");
  await expect(detection).toHaveAttribute("content", /telephone=no, email=no/);
});

exampleTest("a guard builds its page anew for the next user", async ({ page, context, tpu }) => {
  await tpu.signIn(context);
  await open(page, "/private");
  await expect(page.getByText(`Locker ${tpu.account.user_id % 1000}`)).toBeVisible();
  await translate(page);

  await signIn(context, { login: "petrova" });
  await page.evaluate(() => dispatchEvent(new Event("focus")));
  await expect(page.getByText("Locker")).toHaveText("Locker 4");
  await expect(page.locator("font")).toHaveCount(0);
});
