import type { Express } from "express";
import session from "express-session";
import { Passport } from "passport";
import OAuth2Strategy, { type VerifyCallback } from "passport-oauth2";
import type { Settings } from "./settings";

export function addPassport(app: Express, settings: Settings): void {
  const { appUrl, tpuUrl, clientId, clientSecret, cookieSecret } = settings;

  const strategy = new OAuth2Strategy(
    {
      authorizationURL: `${tpuUrl}/authorize`,
      tokenURL: `${tpuUrl}/access_token`,
      callbackURL: `${appUrl}/callback`,
      clientID: clientId,
      clientSecret,
      state: true,
      pkce: true,
    },
    (accessToken: string, _refreshToken: string, _profile: object, done: VerifyCallback) => {
      fetchUser(tpuUrl, accessToken).then((user) => done(null, user), done);
    },
  );

  const passport = new Passport();
  passport.use("tpu", strategy);
  passport.serializeUser((user, done) => done(null, user));
  passport.deserializeUser((user: Express.User, done) => done(null, user));

  app.use(session({ secret: cookieSecret, resave: false, saveUninitialized: false }));
  app.use(passport.session());
  app.get("/login", passport.authenticate("tpu"));
  app.get("/callback", passport.authenticate("tpu", { successRedirect: "/me" }));
  app.get("/me", (request, response) => response.json(request.user));
}

async function fetchUser(tpuUrl: string, accessToken: string): Promise<{ id: string }> {
  const headers = { authorization: `Bearer ${accessToken}` };
  const reply = await fetch(`${tpuUrl}/user`, { headers });
  if (!reply.ok) throw new Error(`TPU answered ${reply.status}`);

  const user = await reply.json();
  return { id: String(user.user_id) };
}
