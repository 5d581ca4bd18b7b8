// The elements of an exported page, where the browser's own controls stand in for ipywidgets.
import { errorBox, html } from "./dom";
import { type Scene, spoken, trackOf, unpack } from "./scene";
import { View } from "./view";

/** `<nbglm-explorer scene="..." setting="slider,selector,...">` */
export class ExplorerElement extends HTMLElement {
  connectedCallback(): void {
    unpack(this.getAttribute("scene") ?? "")
      .then((scene) => this.mount(scene))
      .catch((error) => this.replaceChildren(errorBox(error)));
  }

  private mount(scene: Scene): void {
    const [position, ...choices] = (this.getAttribute("setting") ?? "").split(",").map(Number);
    const view = new View(scene);
    const selects = scene.selectors.map(({ options }, i) =>
      html(
        "select",
        {},
        ...options.map((text, j) => new Option(text, `${j}`, false, j === choices[i])),
      ),
    );
    const track = () =>
      trackOf(
        scene,
        selects.map((select) => select.selectedIndex),
      );
    const slider = html("input", { type: "range", max: track().frames.length - 1 });
    const button = html("button", { type: "button" }, scene.button);
    const move = (to: number) => {
      slider.valueAsNumber = to;
      slider.setAttribute("aria-valuetext", spoken(track().frames[to]));
      view.show(track(), to);
    };

    slider.addEventListener("input", () => move(slider.valueAsNumber));
    button.addEventListener("click", () => move(track().home));
    for (const select of selects) {
      select.addEventListener("change", () =>
        move(scene.restarts ? track().start : slider.valueAsNumber),
      );
    }
    const labelled = scene.selectors.flatMap(({ label, options }, i) =>
      options.length > 1 ? [html("label", {}, label, selects[i])] : [],
    );
    const main = html("label", { class: "nbglm-slider" }, scene.slider, slider);
    this.replaceChildren(
      html("div", { class: "nbglm-controls" }, ...labelled, main, button),
      view.element,
    );
    move(position);
  }
}

/** `<nbglm-tabs open="0">`, holding a labelled section for each tab. */
export class TabsElement extends HTMLElement {
  connectedCallback(): void {
    const pages = [...this.querySelectorAll<HTMLElement>(":scope > section")];
    const tabs = pages.map((page) =>
      html("button", { type: "button", role: "tab" }, page.getAttribute("aria-label") ?? ""),
    );
    const open = (chosen: number) => {
      for (const [i, tab] of tabs.entries()) {
        tab.setAttribute("aria-selected", `${i === chosen}`);
        tab.tabIndex = i === chosen ? 0 : -1;
        pages[i].hidden = i !== chosen;
      }
    };
    for (const [i, tab] of tabs.entries()) {
      pages[i].setAttribute("role", "tabpanel");
      tab.addEventListener("click", () => open(i));
      tab.addEventListener("keydown", ({ key }) => {
        const step = { ArrowLeft: tabs.length - 1, ArrowRight: 1 }[key];
        if (step === undefined) return;
        open((i + step) % tabs.length);
        tabs[(i + step) % tabs.length].focus();
      });
    }
    this.prepend(html("div", { role: "tablist" }, ...tabs));
    open(Number(this.getAttribute("open")));
  }
}
