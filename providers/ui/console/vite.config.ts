import { fileURLToPath } from "node:url";
import { defineConfig } from "vite";

const path = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));

export default defineConfig({
  root: path("."),
  // The daemon points the page's <base> at wherever the bundle is mounted.
  base: "./",
  logLevel: "warn",
  resolve: { alias: { "gestaltd/client": path("../../../sdk/client/index.ts") } },
  build: {
    outDir: path("../../../dist/providers/ui/console"),
    emptyOutDir: true,
    // The content security policy admits files, and nothing inline.
    assetsInlineLimit: 0,
    modulePreload: { polyfill: false },
    reportCompressedSize: false,
    license: { fileName: "licenses.md" },
    rolldownOptions: {
      input: [path("index.html"), path("admin.html")],
      // React's packages say "use client", which means nothing without a React server.
      checks: { moduleLevelDirective: false },
    },
  },
});
