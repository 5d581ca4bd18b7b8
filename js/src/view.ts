import { type Clean, errorBox, html, trusting } from "./dom";
import { Plot } from "./plot";
import type { Scene, Track } from "./scene";

/** The read-out and the panels of an explorer, whatever controls drive them. */
export class View {
  private readonly readout = html("div", { class: "nbglm-readout" });
  private readonly panels = html("div", { class: "nbglm-panels" });
  private readonly markup = html("div", { class: "nbglm-markup" });
  private readonly note = html("div", { role: "status" });
  // MathJax leaves these classes alone, so that $10-$20 is not typeset.
  readonly element = html(
    "div",
    { class: "nbglm-view tex2jax_ignore mathjax_ignore", role: "group" },
    this.readout,
    this.panels,
    this.markup,
    this.note,
  );
  private track?: Track;
  private plots: Plot[] = [];

  constructor(
    private readonly scene: Scene,
    private readonly clean: Clean = trusting,
  ) {
    this.element.setAttribute("aria-label", scene.title);
    if (scene.bare) this.readout.remove();
  }

  show(track: Track, position: number): void {
    try {
      if (track !== this.track) this.open(track);
      const frame = track.frames[position];
      for (const [i, plot] of this.plots.entries()) {
        plot.show(frame.layers[i]);
        plot.subtitle.textContent = frame.subtitles[i];
      }
      this.readout.replaceChildren(
        ...frame.readout.map(([label, value, detail]) =>
          html("div", {}, html("span", {}, label), html("b", {}, value), html("small", {}, detail)),
        ),
      );
      this.markup.innerHTML = frame.html ? this.clean(frame.html) : "";
      this.note.replaceChildren(frame.note && html("p", { class: "nbglm-notice" }, frame.note));
    } catch (error) {
      this.note.replaceChildren(errorBox(error));
    }
  }

  close(): void {
    for (const plot of this.plots) plot.close();
  }

  private open(track: Track): void {
    this.close();
    this.track = track;
    this.plots = track.panels.map(
      (panel, i) =>
        new Plot(
          this.scene,
          panel,
          track.frames.flatMap((frame) => frame.layers[i]),
        ),
    );
    this.panels.replaceChildren(...this.plots.map((plot) => plot.element));
  }
}
