// One bundle serves both homes: anywidget takes the default export, and a page the elements.
import { render } from "./notebook";
import { ExplorerElement, TabsElement } from "./page";

if (!customElements.get("nbglm-explorer")) {
  customElements.define("nbglm-explorer", ExplorerElement);
  customElements.define("nbglm-tabs", TabsElement);
}

export default { render };
