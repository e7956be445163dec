import { defineConfig } from "vite";

const api = process.env.API_ADDRESS ?? "http://127.0.0.1:8000";
const portal = process.env.PORTAL_ADDRESS ?? "http://127.0.0.1:3000";

// In development Vite does the proxy's job, so the browser sees one origin.
export default defineConfig({
  server: {
    strictPort: true,
    proxy: {
      "/api/": api,
      "/tpu-api/": portal,
      // The header makes a sign-in end on the home page, if its link has no `return_to`.
      "/auth/": { target: portal, headers: { "X-Auth-Request-Redirect": "/" } },
    },
  },
});
