// At its best: a worker per core, and a cookie that is not encrypted anew for every reply.
const cluster = require("node:cluster");
const os = require("node:os");
const express = require("express");
const { auth } = require("express-openid-connect");

if (cluster.isPrimary) {
  for (let core = 0; core < os.availableParallelism(); core++) cluster.fork();
} else {
  const signIn = auth({
    issuerBaseURL: process.env.ISSUER,
    baseURL: `http://127.0.0.1:${process.env.PORT}`,
    clientID: "bench",
    clientSecret: "not-a-real-secret",
    clientAuthMethod: "client_secret_post",
    secret: "not-a-real-passphrase",
    authorizationParams: { response_type: "code" },
    errorOnRequiredAuth: true,
    session: { rolling: false, absoluteDuration: 43200 },
  });
  express()
    .set("etag", false)
    .use(signIn)
    .get("/me", (request, response) => response.json({ user_id: request.oidc.user.sub }))
    .listen(Number(process.env.PORT), "127.0.0.1");
}
