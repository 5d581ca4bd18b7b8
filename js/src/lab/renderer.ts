// Draws the copy of an explorer that its cell's output holds, and keeps the setting there.
import type { JupyterFrontEndPlugin } from "@jupyterlab/application";
import { type IRenderMime, IRenderMimeRegistry } from "@jupyterlab/rendermime";
import { Widget } from "@lumino/widgets";
import { mountExplorer, mountTabs } from "../controls";
import { type Clean, errorBox, html, trusting } from "../dom";
import viewStyle from "../explorer.css";
import { type Part, SAVED_VIEW, type Saved, SETTING_EVENT, type SettingEvent } from "../saved";
import { unpack } from "../scene";
import type { View } from "../view";
import labStyle from "./lab.css";

type Settings = Record<string, number[]>;

// Ahead of the picture, and of the widget where Colab or VS Code saved both in one output.
const RANK = -20;
// Each write copies the whole output, so a drag is written only when it pauses.
const PAUSE_MS = 100;
const MOVING_KEYS = /^(Arrow|Home|End|Page)/;
const FOOTNOTE = "A saved copy. Run the cell to use its result in Python.";

class SavedExplorer extends Widget implements IRenderMime.IRenderer {
  private readonly host = html("div");
  // A live widget hides this copy, which is drawn only while it shows.
  private readonly sizes = new ResizeObserver(() => this.refresh());
  private model?: IRenderMime.IMimeModel;
  private saved?: Saved;
  private settings: Settings = {};
  private views?: View[];
  private timer?: number;
  private written?: string;

  constructor(private readonly sanitizer: IRenderMime.ISanitizer) {
    super();
    this.node.append(this.host);
    this.sizes.observe(this.host);
    window.addEventListener("keydown", this.guardKeys, true);
    // Nor may such a key reach the notebook, which would move the focus to the cell.
    this.host.addEventListener("keydown", (event) => {
      if (MOVING_KEYS.test(event.key)) event.stopPropagation();
    });
    document.addEventListener(SETTING_EVENT, this.hear);
  }

  async renderModel(model: IRenderMime.IMimeModel): Promise<void> {
    const isEcho = this.written === describe(model);
    this.model = model;
    if (isEcho) return;
    clearTimeout(this.timer);
    this.written = undefined;
    this.saved = model.data[SAVED_VIEW] as unknown as Saved;
    this.settings = {
      ...settingsOf(this.saved.parts),
      ...(model.metadata[SAVED_VIEW] as Settings),
    };
    this.host.className = `nbglm-saved ${`${this.saved.key}`.replace(/[^\w-]/g, "")}-still`;
    this.erase();
    this.refresh();
  }

  dispose(): void {
    document.removeEventListener(SETTING_EVENT, this.hear);
    window.removeEventListener("keydown", this.guardKeys, true);
    clearTimeout(this.timer);
    this.sizes.disconnect();
    this.erase();
    super.dispose();
  }

  /** The notebook's shortcuts would take these keys from the controls. It keeps the rest. */
  private readonly guardKeys = ({ key, target }: KeyboardEvent) => {
    if (!(target instanceof Element && this.host.contains(target))) return;
    target.toggleAttribute("data-lm-suppress-shortcuts", MOVING_KEYS.test(key));
  };

  private readonly hear = (event: Event) => {
    const { key, setting } = (event as SettingEvent).detail;
    if (key in this.settings) this.remember(key, setting);
  };

  private remember(key: string, setting: number[]): void {
    if (`${setting}` === `${this.settings[key]}`) return;
    this.settings = { ...this.settings, [key]: setting };
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.write(), PAUSE_MS);
  }

  private write(): void {
    const { model } = this;
    if (!model) return;
    const metadata = { ...model.metadata, [SAVED_VIEW]: this.settings };
    this.written = describe({ trusted: model.trusted, data: model.data, metadata });
    model.setData({ metadata });
  }

  private refresh(): void {
    if (this.host.offsetWidth === 0) this.erase();
    else if (this.saved && !this.views) {
      this.views = [];
      const parts = this.saved.parts.map((part) => this.draw(part));
      this.host.append(...parts, html("p", { class: "nbglm-absent" }, FOOTNOTE));
    }
  }

  private erase(): void {
    for (const view of this.views ?? []) view.close();
    this.views = undefined;
    this.host.replaceChildren();
  }

  private draw(part: Part): HTMLElement {
    // A scene's text and numbers never become markup, so only HTML needs a notebook's trust.
    const clean: Clean = this.model?.trusted ? trusting : (text) => this.sanitizer.sanitize(text);
    const element = html("div");
    if ("html" in part) {
      element.className = "nbglm-markup";
      element.innerHTML = clean(part.html);
      return element;
    }
    const setting = this.settings[part.key];
    const listener = (next: number[]) => this.remember(part.key, next);
    if ("tabs" in part) {
      for (const [title, parts] of part.tabs) {
        const inside = parts.map((each) => this.draw(each));
        element.append(html("section", { "aria-label": title }, ...inside));
      }
      mountTabs(element, setting[0], listener);
      return element;
    }
    const { views } = this;
    unpack(part.scene)
      .then((scene) => {
        if (views === this.views)
          views?.push(mountExplorer(element, scene, setting, clean, listener));
      })
      .catch((error) => element.replaceChildren(errorBox(error)));
    return element;
  }
}

/** All that a drawing depends on, by which to know our own write when it comes back. */
function describe({ trusted, data, metadata }: Omit<IRenderMime.IMimeModel, "setData">): string {
  return JSON.stringify([trusted, data[SAVED_VIEW], metadata[SAVED_VIEW]]);
}

function settingsOf(parts: Part[]): Settings {
  const each = parts.map((part) => {
    if ("html" in part) return {};
    const inside = "tabs" in part ? part.tabs.flatMap(([, parts]) => parts) : [];
    return { [part.key]: part.setting, ...settingsOf(inside) };
  });
  return Object.assign({}, ...each);
}

export const savedExplorers: JupyterFrontEndPlugin<void> = {
  id: "nbglm:saved-explorers",
  description: "Keeps a saved explorer working with no kernel.",
  autoStart: true,
  requires: [IRenderMimeRegistry],
  activate(_app, registry: IRenderMimeRegistry) {
    document.head.append(html("style", {}, viewStyle, labStyle));
    const createRenderer = ({ sanitizer }: IRenderMime.IRendererOptions) =>
      new SavedExplorer(sanitizer);
    registry.addFactory({ safe: true, mimeTypes: [SAVED_VIEW], createRenderer }, RANK);
  },
};
