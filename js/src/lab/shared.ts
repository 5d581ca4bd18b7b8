/** JupyterLab's own copies of packages, by name. build.js points the plugins' imports here. */
export const shared = new Map<string, object>();
