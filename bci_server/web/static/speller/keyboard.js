// The targets as keys: each shows the choices that the speller has put on it.

import { fill, h } from "../lib/dom.js";
import { isKeyboard } from "../lib/uses.js";
import { Targets, faceOf } from "../stimulus/targets.js";

const isShort = ({ kind, caption }) => kind !== "word" && [...caption].length === 1;

function chip({ kind, caption, name, moved }) {
  const long = !isShort({ kind, caption });
  const look = ["choice", long && "long", moved && "moved"].filter(Boolean).join(" ");
  const element = h("span", { class: look, "data-kind": kind, "data-name": name }, caption);
  const longestWord = Math.max(...caption.split(" ").map(({ length }) => length));
  element.style.setProperty("--length", Math.max(longestWord, caption.length / 2));
  return element;
}

/** The letters' size, as a share of that of a letter alone on its key. */
function sizeFor(choices) {
  const room = choices.reduce((total, each) => total + (isShort(each) ? 1 : 1 + each.caption.length / 2), 0);
  return choices.length === 1 && room < 9 ? 1 : Math.min(0.8, 1.5 / Math.sqrt(room));
}

export class Keyboard extends Targets {
  #board;
  #dark = new Set();

  constructor(paradigm, board) {
    super(paradigm.classes.filter(({ idle }) => !idle));
    this.#board = board;
    this.arrange(board);
    board.classList.remove("compass"); // its tiles are too small for words
    for (const { label } of this.classes) {
      if (paradigm.kind === "imagery") this.tile(label).append(h("span", { class: "task" }, label));
      this.#draw(label, isKeyboard(paradigm) ? [{ kind: "letter", caption: faceOf(label) }] : []);
    }
  }

  /** Draw a `speller` message. Asleep, only the keys that hold something are lit. */
  show({ keys, asleep, waking }) {
    this.#dark = new Set(Object.keys(keys).filter((label) => asleep && !keys[label].length));
    this.#board.classList.toggle("asleep", asleep);
    this.#board.style.setProperty("--waking", waking);
    for (const { label } of this.classes) {
      this.#draw(label, keys[label] ?? []);
      this.tile(label).classList.toggle("dark", this.#dark.has(label));
    }
  }

  light(seconds) {
    super.light(seconds);
    for (const label of this.#dark) this.tile(label).querySelector(".light").style.opacity = 0;
  }

  /** With no flicker, a frame says when to imagine. */
  imagine(now) {
    this.#board.classList.toggle("imagine", now);
  }

  /** Letters first and in order, so that they stay where the eye expects them. */
  #draw(label, choices) {
    const face = this.tile(label).querySelector(".face");
    const rows = [choices.filter(({ kind }) => kind !== "word"), choices.filter(({ kind }) => kind === "word")];
    face.style.setProperty("--size", sizeFor(choices));
    fill(
      face,
      rows.map((row) => row.length > 0 && h("span", {}, row.map(chip))),
    );
  }
}
