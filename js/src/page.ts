// The elements of an exported page.
import { mountExplorer, mountTabs } from "./controls";
import { errorBox } from "./dom";
import { unpack } from "./scene";

/** `<nbglm-explorer scene="..." setting="slider,selector,...">` */
export class ExplorerElement extends HTMLElement {
  connectedCallback(): void {
    const setting = (this.getAttribute("setting") ?? "").split(",").map(Number);
    unpack(this.getAttribute("scene") ?? "")
      .then((scene) => mountExplorer(this, scene, setting))
      .catch((error) => this.replaceChildren(errorBox(error)));
  }
}

/** `<nbglm-tabs open="0">`, holding a labelled section for each tab. */
export class TabsElement extends HTMLElement {
  connectedCallback(): void {
    mountTabs(this, Number(this.getAttribute("open")));
  }
}
