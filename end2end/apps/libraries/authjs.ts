import { ExpressAuth, type ExpressAuthConfig, getSession } from "@auth/express";
import type { Express } from "express";
import type { Settings } from "./settings";

export function addAuthJs(app: Express, settings: Settings): void {
  const { tpuUrl, clientId, clientSecret, cookieSecret } = settings;

  const config: ExpressAuthConfig = {
    secret: cookieSecret,
    trustHost: true,
    basePath: "/auth",
    providers: [
      {
        id: "tpu",
        name: "TPU",
        type: "oauth",
        clientId,
        clientSecret,
        authorization: { url: `${tpuUrl}/authorize`, params: { scope: "" } },
        token: `${tpuUrl}/access_token`,
        userinfo: `${tpuUrl}/user`,
        checks: ["state", "pkce"],
        client: { token_endpoint_auth_method: "client_secret_post" },
        profile: (user) => ({ id: String(user.user_id), name: user.full_name, email: user.email }),
        style: { logo: "/favicon.ico" },
      },
    ],
    callbacks: {
      jwt: ({ token, account }) => ({ ...token, sub: account?.providerAccountId ?? token.sub }),
      session: ({ session, token }) => ({ ...session, user: { ...session.user, id: token.sub } }),
    },
  };

  app.use("/auth", ExpressAuth(config));
  app.get("/me", async (request, response) => {
    const session = await getSession(request, config);
    response.json({ id: session?.user?.id });
  });
}
