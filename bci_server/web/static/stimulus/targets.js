// The tiles that a person looks at, one for each class.

import { fill, h } from "../lib/dom.js";

const GAMMA = 2.2; // a display's light is not linear in its pixel values
const FACES = new Map(Object.entries({ forward: "↑", left: "←", right: "→", rest: "+", backspace: "⌫" }));
const COMPASS = ["forward", "left", "right", "rest"];

export const faceOf = (label) => FACES.get(label) ?? label;

/** From 0 to 1, at `seconds` after the onset. */
export const luminance = ({ frequency, phase = 0 }, seconds) =>
  0.5 + 0.5 * Math.sin(2 * Math.PI * frequency * seconds + phase);

export class Targets {
  #tiles = new Map();

  constructor(classes) {
    this.classes = classes;
    for (const each of classes) {
      const [light, face] = [h("span", { class: "light" }), h("span", { class: "face" })];
      const tile = h("div", { class: "target", "data-label": each.label }, light, face);
      this.#tiles.set(each.label, { tile, light, face });
      this.setFace(each.label, faceOf(each.label));
    }
  }

  tile(label) {
    return this.#tiles.get(label).tile;
  }

  setFace(label, text) {
    const face = this.#tiles.get(label)?.face;
    if (!face) return;
    face.textContent = text;
    face.classList.toggle("word", text.length > 1 || /^word\d$/.test(label));
  }

  /** Lay all the tiles out in `board`: driving commands by direction, anything else in rows. */
  arrange(board) {
    const labels = this.classes.map(({ label }) => label);
    board.classList.toggle(
      "compass",
      labels.every((label) => COMPASS.includes(label)),
    );
    board.style.setProperty(
      "--columns",
      labels.length <= 3 ? labels.length : Math.round(Math.sqrt(1.5 * labels.length)),
    );
    fill(
      board,
      labels.map((label) => this.tile(label)),
    );
  }

  /** Give one tile a look ("cued" or "chosen"), and take it from the others. */
  highlight(look, label) {
    for (const [name, { tile }] of this.#tiles) tile.classList.toggle(look, name === label);
  }

  /** Light the tiles as they are `seconds` after the onset; null puts them out. */
  light(seconds) {
    for (const each of this.classes.filter(({ frequency }) => frequency)) {
      this.#tiles.get(each.label).light.style.opacity = seconds === null ? 0 : luminance(each, seconds) ** (1 / GAMMA);
    }
  }
}
