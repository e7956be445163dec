// The settings that the docs give for other OAuth libraries work, with the libraries themselves.
import { createServer } from "node:http";
import type { Page } from "@playwright/test";
import express, { type Express } from "express";
import { getAppToken } from "../apps/app-token";
import { addAuthJs } from "../apps/libraries/authjs";
import { addOpenIdClient } from "../apps/libraries/openid-client";
import { addPassport } from "../apps/libraries/passport";
import type { Settings } from "../apps/libraries/settings";
import { startEmulator } from "../fixtures/emulator";
import { expect, test } from "../fixtures/portal";
import { emulatorUrl, submitLoginForm } from "../fixtures/tpu";

test.use({ baseURL: undefined });

const client = { clientId: "demo", clientSecret: "demo-secret" };

interface Library {
  name: string;
  add: (app: Express, settings: Settings) => void;
  openForm: (page: Page, appUrl: string) => Promise<unknown>;
  sendsStateAtExchange: boolean;
}

const openLogin = (page: Page, appUrl: string) => page.goto(`${appUrl}/login`);

const libraries: Library[] = [
  { name: "passport-oauth2", add: addPassport, openForm: openLogin, sendsStateAtExchange: false },
  { name: "openid-client", add: addOpenIdClient, openForm: openLogin, sendsStateAtExchange: true },
  {
    name: "Auth.js",
    add: addAuthJs,
    async openForm(page, appUrl) {
      await page.goto(`${appUrl}/auth/signin?callbackUrl=/me`);
      await page.getByRole("button", { name: "Sign in with TPU" }).click();
    },
    sendsStateAtExchange: false,
  },
];

for (const { name, add, openForm, sendsStateAtExchange } of libraries) {
  test(`${name} signs in, and gives the user TPU's id`, async ({ page, servers }) => {
    const emulator = await startEmulator(servers, [
      "allow_basic_auth = false",
      'pkce = "required"',
    ]);
    const app = express();
    const appUrl = `http://localhost:${await servers.serve(createServer(app))}`;
    add(app, { ...client, appUrl, tpuUrl: emulator.url, cookieSecret: "only for this test" });
    app.get("/favicon.ico", (_request, response) => response.sendStatus(204));

    await openForm(page, appUrl);
    await submitLoginForm(page, { login: "ivanov" });
    await expect(page.getByText('{"id":"1001"}')).toBeVisible();

    await expect.poll(emulator.log).toContain("GET /user 200");
    const warnings = emulator.log().match(/^warning: .*/gm) ?? [];
    const noState = expect.stringContaining("a code exchange came with no `state`");
    expect(warnings).toEqual(sendsStateAtExchange ? [] : [noState]);
  });
}

test("Node gets an application token", async ({ request }) => {
  const settings = { ...client, tpuUrl: emulatorUrl, signingKey: "demo-signing-key" };
  const headers = { authorization: `Bearer ${await getAppToken(settings)}` };

  const reply = await request.get(`${emulatorUrl}/check-token`, { headers });
  expect(await reply.json()).toMatchObject({ body: { type: "system", client_id: "demo" } });
  await expect(getAppToken({ ...settings, signingKey: "wrong" })).rejects.toThrow("answered 400");
});
