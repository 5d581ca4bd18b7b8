// Builds the view into the Python package. With --check, fails if what is there is stale or large.
import { readFileSync, writeFileSync } from "node:fs";
import { buildSync } from "esbuild";

const MOST_BYTES = 100_000;

const { outputFiles } = buildSync({
  entryPoints: ["src/explorer.ts", "src/explorer.css"],
  outdir: "../nbglm/widgets/static",
  bundle: true,
  minify: true,
  format: "esm",
  target: "es2022",
  banner: {
    js: "/* Built from js/. Includes parts of D3: ISC licence, copyright Mike Bostock. */",
  },
  write: false,
});

for (const { path, text, contents } of outputFiles) {
  if (contents.length > MOST_BYTES) throw new Error(`${path} is over ${MOST_BYTES} bytes.`);
  if (!process.argv.includes("--check")) writeFileSync(path, text);
  else if (readFileSync(path, "utf8") !== text) throw new Error(`${path} is stale: npm run build`);
}
