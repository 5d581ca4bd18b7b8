// What Python sends: see nbglm/widgets/payload.py. Coordinates are positions in `Scene.arrays`.

type Shape = "circle" | "ring" | "diamond";

export type Layer = { color: string; label?: string } & (
  | { kind: "points"; x: number; y: number; size: number; opacity: number; shape: Shape }
  | { kind: "line"; x: number; y: number; width: number; dashed: boolean }
  | { kind: "band"; x: number; lower: number; upper: number }
  | { kind: "bars"; left: number; right: number; height: number }
  | { kind: "rule"; x: number; y: number; dashed: boolean }
  | { kind: "segments"; x0: number; y0: number; x1: number; y1: number; width: number }
  | { kind: "rug"; x: number }
  | { kind: "labels"; x: number; y: number; text: string[] }
);

export interface Axis {
  label: string;
  limits: [number, number];
  log: boolean;
  integer: boolean;
  ticks: [number, string][];
  /** The positions of the ticks that are set in bold. */
  headings: number[];
}

export interface Panel {
  title: string;
  description: string;
  x: Axis;
  y: Axis;
}

export interface Frame {
  readout: [label: string, value: string, detail: string][];
  note: string;
  /** What a user's own function gave. It is the only part of a scene that is markup. */
  html: string;
  /** One for each panel. */
  subtitles: string[];
  /** For each panel, positions in `Scene.layers`. */
  layers: number[][];
}

export interface Track {
  start: number;
  home: number;
  panels: Panel[];
  frames: Frame[];
}

export interface Scene {
  title: string;
  slider: string;
  button: string;
  restarts: boolean;
  /** Whether the slider's value shows beside it, in place of the read-out. */
  bare?: boolean;
  selectors: { label: string; options: string[] }[];
  /** One for each choice of the selectors, the last selector varying fastest. */
  tracks: Track[];
  layers: Layer[];
  arrays: number[][];
}

export async function unpack(packed: string): Promise<Scene> {
  const bytes = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const scene: Scene = await new Response(stream).json();
  // JSON has no NaN, so gaps arrive as null.
  scene.arrays = scene.arrays.map((array) => array.map((value) => value ?? Number.NaN));
  return scene;
}

export function trackOf(scene: Scene, choices: number[]): Track {
  const position = scene.selectors.reduce(
    (at, { options }, i) => at * options.length + choices[i],
    0,
  );
  return scene.tracks[position];
}

/** What a screen reader says for the slider at a frame. */
export function spoken(frame: Frame): string {
  return frame.readout.map((fact) => fact.join(" ").trim()).join(", ");
}
