// The view in a notebook. It follows the ipywidgets controls' own models, here in the browser.
import { errorBox } from "./dom";
import { announce } from "./saved";
import { spoken, trackOf, unpack } from "./scene";
import { View } from "./view";

type Listener = (model: Control, index: number, origin?: { updated_view?: unknown }) => void;

interface Control {
  get(name: "index"): number | null;
  set(name: "index", value: number): void;
  save_changes(): void;
  on(event: "change:index", listener: Listener): void;
  off(event: "change:index", listener: Listener): void;
}

interface Model {
  get(name: "scene" | "key"): string;
  get(name: "controls"): string[];
  widget_manager: { get_model(id: string): Promise<Control> };
}

export async function render({ model, el }: { model: Model; el: HTMLElement }) {
  try {
    return await connect(model, el);
  } catch (error) {
    el.replaceChildren(errorBox(error));
  }
}

async function connect(model: Model, el: HTMLElement): Promise<() => void> {
  const scene = await unpack(model.get("scene"));
  const key = model.get("key");
  const [slider, ...selectors] = await Promise.all(
    model.get("controls").map((id) => model.widget_manager.get_model(id)),
  );
  const view = new View(scene);
  const track = () =>
    trackOf(
      scene,
      selectors.map((selector) => selector.get("index") ?? 0),
    );
  const position = () => slider.get("index") ?? 0;

  // ipywidgets gives a slider's handle no name, and only its position as a value.
  const nameHandle = () => {
    for (const handle of document.querySelectorAll(`.${key}-slider [role=slider]`)) {
      handle.setAttribute("aria-label", scene.slider);
      handle.setAttribute("aria-valuetext", spoken(track().frames[position()]));
    }
  };
  const draw = () => {
    view.show(track(), position());
    requestAnimationFrame(nameHandle);
    announce(
      key,
      [slider, ...selectors].map((control) => control.get("index") ?? 0),
    );
  };
  const move = (to: number) => {
    slider.set("index", to);
    slider.save_changes();
  };
  // When Python changes a selector it moves the slider too, and perhaps again afterwards.
  const choose: Listener = (_model, _index, origin) => {
    if (scene.restarts && origin?.updated_view) move(track().start);
    draw();
  };
  // A button's click goes only to the kernel, which may be busy.
  const click = ({ target }: Event) => {
    if (target instanceof Element && target.closest(`.${key}-button`)) move(track().home);
  };

  slider.on("change:index", draw);
  for (const selector of selectors) selector.on("change:index", choose);
  document.addEventListener("click", click);
  document.addEventListener("focusin", nameHandle);
  el.replaceChildren(view.element);
  draw();
  return () => {
    slider.off("change:index", draw);
    for (const selector of selectors) selector.off("change:index", choose);
    document.removeEventListener("click", click);
    document.removeEventListener("focusin", nameHandle);
    view.close();
  };
}
