import { expect, expectHeading, fullName, hydrated, study, test } from "../fixtures/portal";

for (const mode of ["hydrated", "before the wasm has loaded", "with scripts off"]) {
  test.describe(mode, () => {
    test.use({ javaScriptEnabled: mode !== "with scripts off" });

    test("sign in, use every control, and sign out", async ({ page, tpu, otherDevice, watch }) => {
      if (mode === "with scripts off") watch.allow("preloaded using link preload but not used");
      if (mode === "before the wasm has loaded") await page.route("**/*.wasm", () => {});
      const ready = async () => mode === "hydrated" && (await hydrated(page));
      const press = async (name: string | RegExp, role: "button" | "link" = "button") => {
        await ready();
        await page.getByRole(role, { name }).click();
      };
      await tpu.update({ studies: [study] });
      await page.goto("/", { waitUntil: "commit" });
      await press("Sign in with TPU", "link");
      await expect(page.getByText("Never type a real password")).toBeVisible();
      await tpu.submitForm();
      await expectHeading(page, fullName);

      if (mode !== "hydrated") await press("Show study details", "link");
      await expect(page.getByText(study.gruppa)).toBeVisible();
      await press("Renew token");
      await expect.poll(async () => (await tpu.calls()).refresh).toBe(1);
      if (mode !== "hydrated") await expect(page).toHaveURL("/profile#token");

      await otherDevice();
      await otherDevice("curl");
      await press("Devices", "link");
      await press("End: Firefox, Windows");
      await expect(page.getByRole("listitem")).toHaveCount(2);
      await press("End all others");
      await expect(page.getByRole("listitem")).toHaveCount(1);
      await press("Русский");
      await expectHeading(page, "Устройства");

      await press("Выйти");
      await expect(page).toHaveURL("/");
      await press("Войти через ТПУ", "link");
      await expect(page.getByLabel("Password")).toBeVisible();
    });
  });
}

test("the profile shows what TPU gave, and survives a reload and a restart", async ({
  page,
  tpu,
  portal,
}) => {
  const account = await tpu.signInAs();
  await page.waitForLoadState("networkidle");
  await portal.start();
  await page.reload();
  const { login, email, user_id, lichnost_id } = account;
  await expect(page.getByRole("region", { name: "Account" }).getByRole("definition")).toHaveText(
    [login, email, user_id, lichnost_id, "Иванов", "Иван", "Иванович"].map(String),
  );
  await expect(page.getByText("ИИ", { exact: true })).toBeVisible();
  await expect(
    page.getByRole("region", { name: "Access token" }).getByRole("definition"),
  ).toHaveText(["Personal", /^just now\d+ \w+ \d{4}, \d\d:\d\d:\d\d$/, /^in 24 hours/]);
});

test("the wasm navigates and calls server functions with no page load", async ({ page, tpu }) => {
  const calls: string[] = [];
  page.on("request", (it) => calls.push(`${it.resourceType()} ${new URL(it.url()).pathname}`));
  await page.goto("/");
  await hydrated(page);
  await page.getByRole("link", { name: "Sign in with TPU" }).click();
  await tpu.submitForm();
  await hydrated(page);
  expect(calls.splice(0)).toContain("fetch /api/start_sign_in");

  await tpu.update({ last_name: "Петров", access_token_seconds: 7200 });
  await page.getByRole("button", { name: "Renew token" }).click();
  await expect(page.getByText("in 2 hours")).toBeVisible();
  await expectHeading(page, "Петров Иван Иванович");
  await page.getByRole("link", { name: "Devices" }).click();
  await expect(page.getByText("This device")).toBeVisible();
  await expect(page).toHaveTitle("Devices · TPU Portal");
  expect(calls.filter((call) => call.startsWith("document"))).toEqual([]);

  await page.getByRole("button", { name: "Sign out" }).click();
  await expect(page).toHaveURL("/");
  const functions = ["renew_token", "current_user", "list_devices", "log_out"];
  const expected = [...functions.map((name) => `fetch /api/${name}`), "document /auth/logout"];
  expect(calls).toEqual(expect.arrayContaining(expected));
});

test("a token that TPU ends early is renewed too", async ({ page, tpu }) => {
  await tpu.signInAs({ studies: [study] });
  await expect(page.getByText(study.gruppa)).toBeVisible();
  await tpu.expireTokens();
  await page.reload();
  await expect(page.getByText(study.gruppa)).toBeVisible();
  expect((await tpu.calls()).refresh).toBe(1);
});

test("a declined sign-in offers a retry that keeps the deep link", async ({ page, tpu, watch }) => {
  watch.allow(403);
  const link = "/sessions?q=%D0%AF%26b&c=1";
  await page.goto(link);
  await page.getByRole("button", { name: "Decline" }).click();
  await expectHeading(page, "Sign-in declined");
  await page.getByRole("button", { name: "Русский" }).click();
  await expectHeading(page, "Вход отменён");
  await page.getByRole("link", { name: "Попробовать снова" }).click();
  await tpu.submitForm();
  await expect(page).toHaveURL(link);
});

test("three tabs that start together each land on their own page", async ({ context, tpu }) => {
  const links = ["/profile?tab=1", "/sessions?tab=2", "/profile?tab=3"];
  const tabs = await Promise.all(links.map(() => context.newPage()));
  await Promise.all(tabs.map((tab, index) => tab.goto(links[index])));
  for (const index of [1, 0, 2]) {
    await tpu.submitForm(tabs[index]);
    await expect(tabs[index]).toHaveURL(links[index]);
    await tabs[index].waitForLoadState("networkidle");
    await expect(tabs[index].getByRole("button", { name: "Sign out" })).toBeVisible();
  }
});

test("no secret and no token reaches the browser", async ({ page, context, tpu, portal }) => {
  const received: string[] = [];
  // Passing replies through here keeps the bodies that a navigation would discard.
  await context.route(`${portal.url}/**`, async (route) => {
    const response = await route.fetch({ maxRedirects: 0 });
    received.push(JSON.stringify(response.headersArray()), await response.text());
    await route.fulfill({ response });
  });
  const urls: string[] = [];
  context.on("response", async (response) => {
    urls.push(response.url());
    received.push(JSON.stringify(await response.headersArray()));
  });
  await tpu.signInAs({ studies: [study] });
  await page.goto("/profile?studies");
  await hydrated(page);
  await page.getByRole("button", { name: "Renew token" }).click();
  await expect(page.getByText("Token renewed")).toBeVisible();
  await page.getByRole("link", { name: "Devices" }).click();
  await expect(page.getByText("This device")).toBeVisible();
  const scriptsSee = await page.evaluate(async () => {
    for (const path of ["/profile", "/auth/me", "/tpu-api/auth/user"]) await fetch(path);
    const stores = [await indexedDB.databases(), await caches.keys()];
    return [document.cookie, localStorage.length, sessionStorage.length, ...stores];
  });
  expect(scriptsSee).toEqual(["", 0, 0, [], []]);

  const everything = [...received, ...urls, JSON.stringify(await context.storageState())].join();
  expect(everything).toContain("\0asm");
  // The one-time code passes through the address bar by design.
  const code = new URL(urls.find((url) => url.includes("/auth/callback?")) ?? "").searchParams.get(
    "code",
  );
  const secrets = (await tpu.secrets()).filter((secret) => secret !== code);
  expect(secrets).toHaveLength(7);
  expect(secrets.filter((secret) => everything.includes(secret))).toEqual([]);
});
