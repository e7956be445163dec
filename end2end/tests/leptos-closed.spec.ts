// A Leptos app with no public page.
import { open, startExample } from "../fixtures/example";
import { expect, expectHeading, test } from "../fixtures/portal";
import { TpuRelay } from "../fixtures/tpu-relay";

for (const guard of ["GuardedRoute", "GuardedParentRoute", "ProtectedRoute"]) {
  test(`${guard}: a slow logout signs every tab out, and none is blank`, async ({
    page,
    context,
    servers,
    tpu,
  }) => {
    const relay = await TpuRelay.start(servers);
    relay.logoutPage = (_, passOn) => setTimeout(passOn, 500);
    const site = await startExample(servers, { ...relay.settings, GUARD: guard }, "closed-leptos");
    await tpu.signInAs({}, site);
    await expectHeading(page, "Marks");
    const others = [await context.newPage(), await context.newPage()];
    await open(others[0], `${site}/`);
    await open(others[1], `${site}/marks`);
    await open(page, `${site}/marks`);

    await page.getByRole("button", { name: "Sign out" }).click();
    await expect(page.getByLabel("Password")).toBeVisible();

    // Leptos's own route has no view for a signed-out visitor, so it starts a sign-in.
    if (guard !== "ProtectedRoute") {
      expect(relay.logoutVisits).toBe(1);
      for (const tab of others) {
        await expect(tab.getByText("Вы не вошли.")).toBeVisible();
        await tab.getByRole("link", { name: "Войти" }).click();
      }
    }
    for (const tab of others) await expect(tab.getByLabel("Password")).toBeVisible();
    expect((await tpu.calls()).exchange).toBe(1);
  });
}
