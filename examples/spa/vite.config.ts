import { defineConfig } from "vite";

const api = process.env.API_ADDRESS ?? "http://127.0.0.1:8000";
const portal = process.env.PORTAL_ADDRESS ?? "http://127.0.0.1:3000";

export default defineConfig({
  // TanStack Query's files start with "use client". That matters only to a server that runs React.
  build: { rolldownOptions: { checks: { moduleLevelDirective: false } } },
  server: {
    strictPort: true,
    // By default Vite serves every file in this folder to anyone, such as the API's database.
    fs: { allow: ["index.html", "src", "node_modules"] },
    // In development Vite does the proxy's job, so the browser sees one origin.
    proxy: {
      "/api/": api,
      "/tpu-api/": portal,
      // The header makes a sign-in end on the home page, if its link has no `return_to`.
      "/auth/": { target: portal, headers: { "X-Auth-Request-Redirect": "/" } },
    },
  },
});
