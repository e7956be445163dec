import type { Express } from "express";
import session from "express-session";
import * as client from "openid-client";
import type { Settings } from "./settings";

declare module "express-session" {
  interface SessionData {
    state: string;
    verifier: string;
    userId: string;
  }
}

export function addOpenIdClient(app: Express, settings: Settings): void {
  const { appUrl, tpuUrl, clientId, clientSecret, cookieSecret } = settings;

  const server = {
    issuer: tpuUrl,
    authorization_endpoint: `${tpuUrl}/authorize`,
    token_endpoint: `${tpuUrl}/access_token`,
  };
  const config = new client.Configuration(server, clientId, clientSecret);
  // Only the emulator needs this, because it has no https.
  if (tpuUrl.startsWith("http:")) client.allowInsecureRequests(config);

  app.use(session({ secret: cookieSecret, resave: false, saveUninitialized: false }));

  app.get("/login", async (request, response) => {
    request.session.state = client.randomState();
    request.session.verifier = client.randomPKCECodeVerifier();
    const url = client.buildAuthorizationUrl(config, {
      redirect_uri: `${appUrl}/callback`,
      state: request.session.state,
      code_challenge: await client.calculatePKCECodeChallenge(request.session.verifier),
      code_challenge_method: "S256",
    });
    response.redirect(url.href);
  });

  app.get("/callback", async (request, response) => {
    const { state, verifier } = request.session;
    if (!state) return response.sendStatus(400);
    const callbackUrl = new URL(request.originalUrl, appUrl);

    const checks = { expectedState: state, pkceCodeVerifier: verifier };
    const tokens = await client.authorizationCodeGrant(config, callbackUrl, checks, { state });
    const userUrl = new URL(`${tpuUrl}/user`);
    const reply = await client.fetchProtectedResource(config, tokens.access_token, userUrl, "GET");
    if (!reply.ok) return response.sendStatus(503);
    const user = await reply.json();

    request.session.regenerate(() => {
      request.session.userId = String(user.user_id);
      response.redirect("/me");
    });
  });

  app.get("/me", (request, response) => response.json({ id: request.session.userId }));
}
