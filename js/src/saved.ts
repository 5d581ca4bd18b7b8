// What a notebook keeps of an explorer: see `Panel._parts` in nbglm/widgets/panel.py.

export const SAVED_VIEW = "application/vnd.nbglm.explorer+json";

export type Part =
  | { html: string }
  | { key: string; setting: number[]; scene: string }
  | { key: string; setting: number[]; tabs: [title: string, parts: Part[]][] };

export interface Saved {
  key: string;
  parts: Part[];
}

export type SettingEvent = CustomEvent<{ key: string; setting: number[] }>;
export const SETTING_EVENT = "nbglm-setting";

/** Tell the JupyterLab extension, if it is there, where a live explorer's controls are. */
export function announce(key: string, setting: number[]): void {
  document.dispatchEvent(new CustomEvent(SETTING_EVENT, { detail: { key, setting } }));
}
