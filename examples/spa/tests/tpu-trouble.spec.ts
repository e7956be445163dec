// What the app does when something happens at TPU. A control changes only the emulator, so each
// test also makes the portal call TPU.
import { expect } from "@playwright/test";
import { test } from "./tpu";

test("a change of password signs the user out", async ({ page, context, tpu }) => {
  await tpu.signIn(context);

  await tpu.revokeTokens();
  expect(await tpu.refreshSession(context)).toBe("signed_out");

  await page.goto("/#/my/note");
  await expect(page.getByRole("link", { name: "Sign in with TPU" })).toBeVisible();
});

test("an outage signs nobody out", async ({ page, context, tpu }) => {
  await tpu.signIn(context);

  await tpu.failNext("refresh");
  expect(await tpu.refreshSession(context)).toBe("provider_unavailable");

  await page.goto("/#/my/note");
  await expect(page.getByRole("heading", { name: "My note" })).toBeVisible();
});

test("an expired token is replaced", async ({ context, tpu }) => {
  await tpu.update({ studies: [{ group: "8К41" }] });
  await tpu.signIn(context);

  await tpu.expireTokens();

  // The studies come from TPU's REST API, so this request needs a live token. It is repeated if
  // need be: after outages in parallel tests, the portal pauses its own refreshes for a moment.
  await expect(async () => {
    const reply = await context.request.get("/auth/me?with=studies");
    expect(await reply.json()).toMatchObject({ studies: [{ group: "8К41" }] });
  }).toPass();
  expect(await tpu.calls()).toMatchObject({ refresh: 1 });
});

test("a note can be saved while TPU's REST API is down", async ({ page, context, tpu }) => {
  await tpu.update({ studies: [{ group: "8К41" }] });
  await tpu.signIn(context);

  await tpu.failNext("api");
  const studiesReply = page.waitForResponse("/auth/me?with=studies");
  await page.goto("/#/my/note");
  const me = await (await studiesReply).json();
  expect(me).toMatchObject({ studies: null });

  await page.getByLabel("Note").fill("Written during the outage");
  await page.getByRole("button", { name: "Save" }).click();
  await expect(page.getByRole("status")).toHaveText("Saved");
  await expect(page.getByRole("button", { name: "Sign out" })).toBeVisible();
});
