// Builds the view into the Python package, and the JupyterLab extension into labextension/.
// With --check, fails if what is there is stale or large.
import { createHash } from "node:crypto";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { build } from "esbuild";

const MOST_BYTES = 100_000;
const D3 = "parts of D3 (ISC licence, copyright Mike Bostock)";
const R_MODE = "CodeMirror's R mode (MIT licence, copyright Marijn Haverbeke and others)";
// The extension takes these from the running JupyterLab.
const SHARED = [
  "@codemirror/language",
  "@codemirror/state",
  "@jupyterlab/apputils",
  "@jupyterlab/codemirror",
  "@jupyterlab/coreutils",
  "@jupyterlab/launcher",
  "@jupyterlab/mainmenu",
  "@jupyterlab/rendermime",
  "@jupyterlab/services",
  "@jupyterlab/ui-components",
  "@lumino/messaging",
  "@lumino/widgets",
];

const common = { bundle: true, minify: true, target: "es2022", write: false };

const view = await build({
  ...common,
  entryPoints: ["src/explorer.ts", "src/explorer.css"],
  outdir: "../nbglm/widgets/static",
  format: "esm",
  banner: { js: `/* Built from js/. Includes ${D3}. */` },
});

const borrowing = {
  name: "shared",
  setup(bundler) {
    bundler.onResolve({ filter: /^@/ }, ({ path }) =>
      SHARED.includes(path) ? { path, namespace: "shared" } : null,
    );
    bundler.onLoad({ filter: /./, namespace: "shared" }, ({ path }) => ({
      contents: `module.exports = require("./shared").shared.get("${path}");`,
      resolveDir: "src/lab",
    }));
  },
};

const extension = await build({
  ...common,
  entryPoints: ["src/lab/container.ts"],
  outfile: "labextension/static/remoteEntry.js",
  format: "iife",
  loader: { ".css": "text", ".svg": "text" },
  define: { SHARED_PACKAGES: JSON.stringify(SHARED) },
  plugins: [borrowing],
  banner: { js: `/* Built from js/. Includes ${D3} and ${R_MODE}. */` },
});

// Browsers keep an extension's script for ever, so its address changes when it does.
const hash = createHash("sha256").update(extension.outputFiles[0].text).digest("hex").slice(0, 16);
const manifest = {
  name: "nbglm",
  description: "Saved explorers, R highlighting and the course, for JupyterLab and Notebook",
  license: "MIT",
  dependencies: { "@jupyterlab/application": "^4.0.0" },
  jupyterlab: {
    extension: true,
    _build: { load: `static/remoteEntry.js?v=${hash}`, extension: "./extension" },
  },
};

for (const { path, text } of [
  ...view.outputFiles,
  ...extension.outputFiles,
  { path: "labextension/package.json", text: `${JSON.stringify(manifest, null, 2)}\n` },
]) {
  if (Buffer.byteLength(text) > MOST_BYTES) throw new Error(`${path} is over ${MOST_BYTES} bytes.`);
  if (!process.argv.includes("--check")) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text);
  } else if (readFileSync(path, "utf8") !== text)
    throw new Error(`${path} is stale: npm run build`);
}
