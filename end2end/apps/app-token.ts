// The worked example of docs/integrating.md: an application token, from Node.
import { createHmac } from "node:crypto";

export interface Client {
  tpuUrl: string;
  clientId: string;
  clientSecret: string;
  signingKey: string;
}

export async function getAppToken(client: Client): Promise<string> {
  const form = new URLSearchParams({
    client_id: client.clientId,
    client_secret: client.clientSecret,
    grant_type: "client_credentials",
    timestamp: String(Math.floor(Date.now() / 1000)),
  });
  form.sort();
  form.set("sig", createHmac("sha256", client.signingKey).update(form.toString()).digest("hex"));

  const reply = await fetch(`${client.tpuUrl}/access_token`, { method: "POST", body: form });
  if (!reply.ok) throw new Error(`TPU answered ${reply.status}`);
  const { access_token } = await reply.json();
  return access_token;
}
