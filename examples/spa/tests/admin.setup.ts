import { test as setup, signIn } from "./tpu";

setup("sign in as the admin, once", async ({ request }) => {
  await signIn(request, { login: "petrova" });
  await request.storageState({ path: "data/admin.json" });
});
