// A link arrives, wherever it was opened.
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { openFromFrame } from "../fixtures/frame";
import { expect, expectHeading, hydrated, test } from "../fixtures/portal";
import { pathOf } from "../fixtures/processes";

const link = "/sessions?q=%D0%AF%26b";

test("a link that Word has followed for itself arrives", async ({ page, request, tpu }) => {
  // `request` has a cookie jar of its own.
  const form = async () => (await request.get(link)).url();
  await page.goto(await form());
  await tpu.submitForm();
  await expect(page).toHaveURL(link);
  await expectHeading(page, "Devices");

  await page.goto(await form());
  await expect(page).toHaveURL(link);
  expect((await tpu.calls()).exchange).toBe(1);
});

test("Back after a logout signs nobody in, though TPU's session lives", async ({
  page,
  request,
  tpu,
  watch,
}) => {
  watch.allow(400, 401);
  const form = (await request.get(link)).url();
  await page.goto(form);
  await tpu.submitForm();
  await hydrated(page);
  await page.request.post("/auth/logout", { maxRedirects: 0 });
  await page.goto(form);
  await expectHeading(page, "This sign-in link has expired");
  expect((await tpu.calls()).exchange).toBe(1);
});

test("a browser that refuses our cookies is told so", async ({
  playwright,
  servers,
  portal,
  tpu,
}) => {
  const profile = join(servers.folder, "profile");
  const blocked = { "localhost,*": { setting: 2 } };
  mkdirSync(join(profile, "Default"), { recursive: true });
  writeFileSync(
    join(profile, "Default/Preferences"),
    JSON.stringify({ profile: { content_settings: { exceptions: { cookies: blocked } } } }),
  );
  // The headless shell would not read these preferences.
  const executablePath = pathOf("chromium");
  const context = await playwright.chromium.launchPersistentContext(profile, { executablePath });
  const page = await context.newPage();
  await page.goto(portal.url + link);
  await tpu.submitForm(page);
  await expectHeading(page, "Signing in needs cookies");
  expect((await tpu.calls()).exchange).toBe(0);
  await context.close();
});

test("a frame on another site offers a tab, which arrives", async ({
  page,
  portal,
  servers,
  tpu,
  watch,
}) => {
  watch.allow(401);
  const tab = await openFromFrame(page, servers, portal.url + link);
  await tpu.submitForm(tab);
  await expect(tab).toHaveURL(link);
  await expectHeading(tab, "Devices");
});
