import { type Scale, scaleOf, ticksOf } from "./axes";
import { html, svg } from "./dom";
import { drawKey, drawLayer, type Space, type Spot, spotsOf } from "./marks";
import type { Axis, Panel, Scene } from "./scene";

const HEIGHT = 300;
const MARGIN = { top: 8, right: 14, bottom: 42 };
const LETTER_WIDTH = 7;
const HOVER_REACH = 40;

/** One panel. Its axes are drawn once for a width, and a frame swaps only the layers that differ. */
export class Plot {
  readonly element: HTMLElement;
  readonly subtitle = html("div", { class: "nbglm-subtitle" });
  private readonly drawing = svg("svg", { role: "img", width: "100%", height: HEIGHT });
  private readonly marks = svg("svg");
  private readonly ring = svg("circle", { class: "nbglm-ring", r: 5, visibility: "hidden" });
  private readonly tip = html("div", { class: "nbglm-tip", hidden: "" });
  private readonly sizes = new ResizeObserver(([entry]) => this.resize(entry.contentRect.width));
  private space?: Space;
  private left = 0;
  private layers: number[] = [];
  private drawn = new Map<number, SVGElement>();

  constructor(
    private readonly scene: Scene,
    private readonly panel: Panel,
    everyLayer: number[],
  ) {
    this.drawing.setAttribute("aria-label", panel.description);
    const title = html("div", { class: "nbglm-heading" }, panel.title);
    const stage = html("div", { class: "nbglm-stage" }, this.drawing, this.tip);
    this.element = html(
      "div",
      { class: "nbglm-plot" },
      title,
      this.subtitle,
      stage,
      this.legend(everyLayer),
    );
    this.drawing.addEventListener("pointermove", (event) => this.point(this.nearest(event)));
    this.drawing.addEventListener("pointerleave", () => this.point());
    this.sizes.observe(stage);
  }

  show(layers: number[]): void {
    this.layers = layers;
    const { space, scene } = this;
    if (!space) return;
    const next = new Map(
      layers.map((id) => [id, this.drawn.get(id) ?? drawLayer(scene.layers[id], space)]),
    );
    for (const [id, element] of this.drawn) if (!next.has(id)) element.remove();
    for (const [i, element] of [...next.values()].entries()) {
      const there = this.marks.children[i];
      if (there !== element) this.marks.insertBefore(element, there ?? null);
    }
    this.drawn = next;
    this.point();
  }

  close(): void {
    this.sizes.disconnect();
  }

  private resize(fullWidth: number): void {
    // A plot on a closed tab has no width, and is drawn when the tab opens.
    if (fullWidth === 0) return;
    const yTicks = ticksOf(this.panel.y, 5);
    this.left = 30 + LETTER_WIDTH * Math.max(2, ...yTicks.map(([, text]) => text.length));
    const width = Math.max(40, fullWidth - this.left - MARGIN.right);
    const height = HEIGHT - MARGIN.top - MARGIN.bottom;
    const x: Scale = scaleOf(this.panel.x, [0, width]);
    const y: Scale = scaleOf(this.panel.y, [height, 0]);
    const xTicks = ticksOf(this.panel.x, Math.max(2, width / 80));
    const grid = [
      ...xTicks.map(([at]) => `M${x(at)},0V${height}`),
      ...yTicks.map(([at]) => `M0,${y(at)}H${width}`),
    ];
    const weight = ({ headings }: Axis, at: number) => ({
      "font-weight": headings.includes(at) ? 600 : 400,
    });
    const label = (text: string, transform: string) =>
      svg("text", { class: "nbglm-label", transform, "text-anchor": "middle" }, text);
    this.marks.setAttribute("width", `${width}`);
    this.marks.setAttribute("height", `${height}`);
    this.drawing.replaceChildren(
      svg(
        "g",
        { transform: `translate(${this.left},${MARGIN.top})` },
        svg("path", { class: "nbglm-grid", d: grid.join("") }),
        svg("path", { class: "nbglm-spine", d: `M0,0V${height}H${width}` }),
        ...xTicks.map(([at, text]) =>
          svg(
            "text",
            { x: x(at), y: height + 16, "text-anchor": "middle", ...weight(this.panel.x, at) },
            text,
          ),
        ),
        ...yTicks.map(([at, text]) =>
          svg(
            "text",
            { x: -6, y: y(at) + 4, "text-anchor": "end", ...weight(this.panel.y, at) },
            text,
          ),
        ),
        label(this.panel.x.label, `translate(${width / 2},${height + 36})`),
        label(this.panel.y.label, `translate(${13 - this.left},${height / 2})rotate(-90)`),
        this.marks,
        this.ring,
      ),
    );
    this.space = { arrays: this.scene.arrays, x, y, width, height };
    this.marks.replaceChildren();
    this.drawn.clear();
    this.show(this.layers);
  }

  /** The legend covers every frame, so that it holds still while the slider moves. */
  private legend(everyLayer: number[]): HTMLElement {
    const entries = new Map<string, Map<string, SVGElement>>();
    for (const layer of everyLayer.map((id) => this.scene.layers[id])) {
      if (!layer.label) continue;
      const keys = entries.get(layer.label) ?? new Map<string, SVGElement>();
      if (!keys.has(layer.kind)) entries.set(layer.label, keys.set(layer.kind, drawKey(layer)));
    }
    const items = [...entries].map(([label, keys]) =>
      html(
        "span",
        {},
        svg("svg", { width: 20, height: 12, "aria-hidden": "true" }, ...keys.values()),
        label,
      ),
    );
    return html("div", { class: "nbglm-legend" }, ...items);
  }

  private nearest(event: PointerEvent): Spot | undefined {
    const { space } = this;
    if (!space) return undefined;
    const box = this.drawing.getBoundingClientRect();
    const [x, y] = [event.clientX - box.left - this.left, event.clientY - box.top - MARGIN.top];
    let best: Spot | undefined;
    let least = HOVER_REACH;
    for (const spot of this.layers.flatMap((id) =>
      spotsOf(this.scene.layers[id], this.panel, space),
    )) {
      const distance = Math.hypot(spot.x - x, spot.y - y);
      if (distance <= least && spot.y >= 0 && spot.y <= space.height)
        [best, least] = [spot, distance];
    }
    return best;
  }

  private point(spot?: Spot): void {
    this.tip.hidden = !spot;
    this.ring.setAttribute("visibility", spot ? "visible" : "hidden");
    if (!spot || !this.space) return;
    this.ring.setAttribute("transform", `translate(${spot.x},${spot.y})`);
    this.tip.replaceChildren(...spot.lines().map((text) => html("div", {}, text)));
    const across = spot.x > this.space.width / 2 ? "calc(-100% - 10px)" : "10px";
    const down = spot.y > this.space.height / 2 ? "calc(-100% - 6px)" : "6px";
    this.tip.style.left = `${spot.x + this.left}px`;
    this.tip.style.top = `${spot.y + MARGIN.top}px`;
    this.tip.style.transform = `translate(${across}, ${down})`;
  }
}
