// Where there are no ipywidgets, the browser's own controls stand in for them.
import { type Clean, html } from "./dom";
import { type Scene, spoken, trackOf } from "./scene";
import { View } from "./view";

/** Hears a setting: the position of a slider and then of each selector, or the open tab. */
type Listener = (setting: number[]) => void;

export function mountExplorer(
  host: HTMLElement,
  scene: Scene,
  [position, ...choices]: number[],
  clean?: Clean,
  listener?: Listener,
): View {
  const view = new View(scene, clean);
  const selects = scene.selectors.map(({ options }, i) =>
    html(
      "select",
      {},
      ...options.map((text, j) => new Option(text, `${j}`, false, j === choices[i])),
    ),
  );
  const chosen = () => selects.map((select) => select.selectedIndex);
  const track = () => trackOf(scene, chosen());
  const slider = html("input", { type: "range", max: track().frames.length - 1 });
  const value = html("span", { class: "nbglm-value" });
  const button = html("button", { type: "button" }, scene.button);
  const move = (to: number) => {
    slider.valueAsNumber = to;
    slider.setAttribute("aria-valuetext", spoken(track().frames[to]));
    value.textContent = track().frames[to].readout[0][1];
    view.show(track(), to);
    listener?.([to, ...chosen()]);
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
  if (scene.bare) main.append(value);
  host.replaceChildren(
    html("div", { class: "nbglm-controls" }, ...labelled, main, button),
    view.element,
  );
  move(position);
  return view;
}

/** Make tabs of the labelled sections in `host`. */
export function mountTabs(host: HTMLElement, first: number, listener?: Listener): void {
  const pages = [...host.querySelectorAll<HTMLElement>(":scope > section")];
  const tabs = pages.map((page) =>
    html("button", { type: "button", role: "tab" }, page.getAttribute("aria-label") ?? ""),
  );
  const open = (chosen: number) => {
    for (const [i, tab] of tabs.entries()) {
      tab.setAttribute("aria-selected", `${i === chosen}`);
      tab.tabIndex = i === chosen ? 0 : -1;
      pages[i].hidden = i !== chosen;
    }
    listener?.([chosen]);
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
  host.prepend(html("div", { role: "tablist", class: "nbglm-tablist" }, ...tabs));
  open(first);
}
