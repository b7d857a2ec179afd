// The last seconds of the signal, as traces and as one channel's spectrum.

import { byId, setChoices } from "../lib/dom.js";
import { drawSpectrum, drawTraces } from "./plots.js";
import { powerSpectrum } from "./spectrum.js";

const SECONDS = 5;
const GROUP = 8;

export class SignalPanel {
  #names = [];
  #rate = 0;
  #rows = [];
  #request;

  constructor() {
    for (const id of ["trace-group", "trace-scale", "spectrum-channel"]) byId(id).onchange = () => this.#redraw();
    addEventListener("resize", () => this.#redraw());
  }

  clear() {
    this.#rows = this.#names.map(() => new Float32Array(Math.round(SECONDS * this.#rate)).fill(NaN));
    this.#redraw();
  }

  add({ channels, sample_rate: rate, samples }) {
    if (rate !== this.#rate || channels.join("\n") !== this.#names.join("\n")) this.#begin(channels, rate);
    this.#rows.forEach((row, index) => {
      const fresh = samples[index].slice(-row.length).map((value) => value ?? NaN);
      row.copyWithin(0, fresh.length).set(fresh, row.length - fresh.length);
    });
    this.#redraw();
  }

  /** Bring a channel into both plots. */
  focus(name) {
    const index = this.#names.indexOf(name);
    if (index < 0) return;
    byId("spectrum-channel").value = index;
    byId("trace-group").value = index - (index % GROUP);
    this.#redraw();
  }

  #begin(names, rate) {
    [this.#names, this.#rate] = [names, rate];
    const starts = [...names.keys()].filter((index) => index % GROUP === 0);
    const group = (start) => [`${start}`, `${names[start]} to ${names[start + GROUP - 1] ?? names.at(-1)}`];
    setChoices(byId("trace-group"), starts.map(group));
    byId("trace-group").hidden = starts.length < 2;
    setChoices(
      byId("spectrum-channel"),
      names.map((name, index) => [`${index}`, name]),
    );
    this.clear();
    this.focus("Oz");
  }

  #redraw() {
    cancelAnimationFrame(this.#request);
    this.#request = requestAnimationFrame(() => {
      if (!this.#rows.length) return;
      const [start, focused] = [Number(byId("trace-group").value), Number(byId("spectrum-channel").value)];
      const traces = this.#rows.map((samples, index) => ({
        name: this.#names[index],
        samples,
        bold: index === focused,
      }));
      drawTraces(byId("traces"), traces.slice(start, start + GROUP), Number(byId("trace-scale").value), SECONDS);
      drawSpectrum(byId("spectrum"), powerSpectrum(this.#rows[focused], this.#rate));
    });
  }
}
