// Each kind of layer as SVG, and as values to show on hover.
import { area, line } from "d3-shape";
import { formatNumber, type Scale } from "./axes";
import { svg } from "./dom";
import type { Layer, Panel } from "./scene";

export interface Space {
  arrays: number[][];
  x: Scale;
  y: Scale;
  width: number;
  height: number;
}

/** A place that the pointer can rest on, in pixels, and what it says there. */
export interface Spot {
  x: number;
  y: number;
  lines: () => string[];
}

const DASHES = "6 4";
// One path is quick but its overlaps do not darken; a dozen show where points are dense.
const POINT_PATHS = 12;
// The room, in pixels, for a letter and a line of a point's label.
const LABEL_LETTER = 6.2;
const LABEL_LINE = 12;

const finite = (...values: number[]) => values.every(Number.isFinite);

/** The palette is made for white paper; the style sheet lightens it in a dark theme. */
const themed = (color: string) => `color-mix(in oklab, ${color}, white var(--nbglm-lift, 0%))`;

export function drawLayer(layer: Layer, space: Space): SVGElement {
  const group = svg("g", { class: `nbglm-${layer.kind}`, fill: "none" }, ...shapes(layer, space));
  group.style.color = themed(layer.color);
  return group;
}

function shapes(layer: Layer, { arrays, x, y, width, height }: Space): SVGElement[] {
  const xs = (array: number) => arrays[array].map((value) => x(value));
  const ys = (array: number) => arrays[array].map((value) => y(value));
  switch (layer.kind) {
    case "points":
      return points(layer, xs(layer.x), ys(layer.y));
    case "line": {
      const [across, up] = [xs(layer.x), ys(layer.y)];
      const path = line<number>(
        (at) => at,
        (_, i) => up[i],
      ).defined((at, i) => finite(at, up[i]));
      return [stroke(path(across) ?? "", 2.2 * layer.width, layer.dashed)];
    }
    case "band": {
      const [lower, upper] = [ys(layer.lower), ys(layer.upper)];
      const path = area<number>(
        (at) => at,
        (_, i) => lower[i],
        (_, i) => upper[i],
      );
      path.defined((at, i) => finite(at, lower[i], upper[i]));
      return [shade(path(xs(layer.x)) ?? "", 0.2)];
    }
    case "bars": {
      const [right, top] = [xs(layer.right), ys(layer.height)];
      const bars = xs(layer.left).map(
        (at, i) => `M${at + 0.4},${y(0)}V${top[i]}H${right[i] - 0.4}V${y(0)}`,
      );
      return [shade(whole(bars), 0.5)];
    }
    case "rule": {
      const upright = xs(layer.x).map((at) => `M${at},0V${height}`);
      const level = ys(layer.y).map((at) => `M0,${at}H${width}`);
      return [stroke(whole([...upright, ...level]), 1.5, layer.dashed)];
    }
    case "segments": {
      const [y0, x1, y1] = [ys(layer.y0), xs(layer.x1), ys(layer.y1)];
      const strokes = xs(layer.x0).map((at, i) => `M${at},${y0[i]}L${x1[i]},${y1[i]}`);
      return [stroke(whole(strokes), 2.2 * layer.width)];
    }
    case "rug":
      return [stroke(whole(xs(layer.x).map((at) => `M${at},${height}v-7`)), 0.6)];
    case "labels":
      return labels(layer.text, xs(layer.x), ys(layer.y), width, height);
  }
}

/** Each label takes the first place beside its point that is free, and is left out if none is. */
function labels(texts: string[], across: number[], up: number[], width: number, height: number) {
  const taken: { left: number; right: number; y: number }[] = [];
  return texts.flatMap((text, i) => {
    const length = LABEL_LETTER * text.length;
    const sides = [across[i] + 6, across[i] - 6 - length];
    if (across[i] > width / 2) sides.reverse();
    const place = [0, -0.5, 0.5, -1, 1, -2, 2]
      .flatMap((lines) =>
        sides.map((left) => ({ left, right: left + length, y: up[i] + lines * LABEL_LINE })),
      )
      .filter(({ left, right, y }) => left >= 0 && right <= width && y >= 5 && y <= height - 5)
      .find(({ left, right, y }) =>
        taken.every((o) => o.right < left || right < o.left || Math.abs(o.y - y) >= LABEL_LINE),
      );
    if (!place) return [];
    taken.push(place);
    const anchor =
      place.left > across[i]
        ? { x: place.left, "text-anchor": "start" }
        : { x: place.right, "text-anchor": "end" };
    return [svg("text", { ...anchor, y: place.y, dy: "0.32em" }, text)];
  });
}

/** Join the pieces of a path, leaving out those with a gap in them. */
function whole(pieces: string[]): string {
  return pieces.filter((piece) => !piece.includes("NaN")).join("");
}

function stroke(d: string, width: number, dashed = false): SVGElement {
  const dashes = dashed ? DASHES : "none";
  return svg("path", {
    d,
    stroke: "currentColor",
    "stroke-width": width,
    "stroke-dasharray": dashes,
  });
}

function shade(d: string, opacity: number): SVGElement {
  return svg("path", { d, fill: "currentColor", "fill-opacity": opacity });
}

function points(layer: Layer & { kind: "points" }, across: number[], up: number[]): SVGElement[] {
  const [r, d] = [layer.size / 2, 0.65 * layer.size];
  // A stroke of no length with round ends is a dot, and far quicker to lay out than two arcs.
  const outline = {
    circle: "h0",
    diamond: `m0,${-d}l${d},${d}l${-d},${d}l${-d},${-d}z`,
    ring: `m${-r},0a${r},${r} 0 1 0 ${2 * r},0a${r},${r} 0 1 0 ${-2 * r},0`,
  }[layer.shape];
  const paths: string[][] = Array.from({ length: Math.min(POINT_PATHS, across.length) }, () => []);
  for (const [i, at] of across.entries()) paths[i % POINT_PATHS].push(`M${at},${up[i]}${outline}`);
  return paths.map(whole).map((path) => {
    if (layer.shape === "diamond") return shade(path, layer.opacity);
    const dots = stroke(path, layer.shape === "ring" ? 1.8 : layer.size);
    dots.setAttribute("stroke-opacity", `${layer.opacity}`);
    dots.setAttribute("stroke-linecap", "round");
    return dots;
  });
}

/** A small picture of a layer, for the legend. */
export function drawKey(layer: Layer): SVGElement {
  const key = svg("g", { fill: "none" });
  key.style.color = themed(layer.color);
  if (layer.kind === "points") key.append(...points({ ...layer, size: 8, opacity: 1 }, [10], [6]));
  else if (layer.kind === "band") key.append(shade("M0,0H20V12H0", 0.2));
  else if (layer.kind === "bars") key.append(shade("M0,0H20V12H0", 0.5));
  else key.append(stroke("M0,6H20", 2, "dashed" in layer && layer.dashed));
  return key;
}

export function spotsOf(layer: Layer, panel: Panel, { arrays, x, y }: Space): Spot[] {
  const say = (label: string, ...values: number[]) =>
    `${label}: ${values.map((value) => formatNumber(value, 5)).join(" to ")}`;
  const [xLabel, yLabel] = [panel.x.label || "x", panel.y.label || "y"];
  switch (layer.kind) {
    case "points":
    case "line":
      return arrays[layer.x].map((at, i) => ({
        x: x(at),
        y: y(arrays[layer.y][i]),
        lines: () => [say(xLabel, at), say(yLabel, arrays[layer.y][i])],
      }));
    case "band": {
      const [lower, upper] = [arrays[layer.lower], arrays[layer.upper]];
      return arrays[layer.x].flatMap((at, i) => {
        const lines = () => [say(xLabel, at), say(layer.label || yLabel, lower[i], upper[i])];
        return [lower[i], upper[i]].map((edge) => ({ x: x(at), y: y(edge), lines }));
      });
    }
    case "bars": {
      const [right, height] = [arrays[layer.right], arrays[layer.height]];
      return arrays[layer.left].map((left, i) => ({
        x: x((left + right[i]) / 2),
        y: y(height[i]),
        lines: () => [say(xLabel, left, right[i]), say(yLabel, height[i])],
      }));
    }
    default:
      return [];
  }
}
