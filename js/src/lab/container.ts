// JupyterLab loads a prebuilt extension as a Module Federation container: it calls `init` with the
// packages that it shares, and then `get` for the plugins. This one brings no package of its own.
import { shared } from "./shared";

type ShareScope = Record<string, Record<string, { get(): Promise<() => object> }> | undefined>;

/** The packages that the plugins import from JupyterLab. build.js supplies the list. */
declare const SHARED_PACKAGES: string[];
declare global {
  var _JUPYTERLAB: Record<string, object> | undefined;
}

let scope: ShareScope = {};

async function borrow(name: string): Promise<void> {
  // An application may lack a package, as Notebook may the Launcher's.
  const [provider] = Object.values(scope[name] ?? {});
  shared.set(name, provider ? (await provider.get())() : {});
}

globalThis._JUPYTERLAB ??= {};
globalThis._JUPYTERLAB.nbglm = {
  init(given: ShareScope) {
    scope = given;
  },
  async get() {
    await Promise.all(SHARED_PACKAGES.map(borrow));
    const { plugins } = await import("./plugins");
    return () => ({ __esModule: true, default: plugins });
  },
};
