// The targets as keys: each shows the choices that the speller has put on it.

import { fill, h } from "../lib/dom.js";
import { isKeyboard } from "../lib/uses.js";
import { Targets, faceOf } from "../stimulus/targets.js";

const MANY_KEYS = 24; // from here on, the words have keys of their own

const isShort = ({ kind, caption }) => kind !== "word" && [...caption].length === 1;

/** A word that would change what is written already is marked. */
function chip({ kind, caption, name, moved, result }, text) {
  const corrects = kind === "word" && !result.toLowerCase().startsWith(text.toLowerCase());
  const shown = corrects ? `↶${caption}` : caption;
  const look = ["choice", !isShort({ kind, caption }) && "long", moved && "moved"].filter(Boolean).join(" ");
  const element = h("span", { class: look, "data-kind": kind, "data-name": name }, shown);
  const longestWord = Math.max(...shown.split(" ").map(({ length }) => length));
  element.style.setProperty("--length", Math.max(longestWord, shown.length / 2));
  return element;
}

/** A row of choices. Its size is a share of that of a letter alone on its key. */
function row(choices, text, largest, space) {
  const room = choices.reduce((total, each) => total + (isShort(each) ? 1 : 1 + each.caption.length / 2), 0);
  const element = h(
    "span",
    {},
    choices.map((each) => chip(each, text)),
  );
  element.style.setProperty("--size", Math.min(largest, space / Math.sqrt(Math.max(room, 1))));
  return element;
}

export class Keyboard extends Targets {
  #board;
  #dark = new Set();

  constructor(paradigm, board) {
    super(paradigm.classes.filter(({ idle }) => !idle));
    this.#board = board;
    this.arrange(board);
    board.classList.remove("compass", "halves"); // the compass's tiles are too small for words
    for (const { label } of this.classes) {
      if (paradigm.kind === "imagery") this.tile(label).append(h("span", { class: "task" }, label));
      this.#draw(label, isKeyboard(paradigm) ? [{ kind: "letter", caption: faceOf(label) }] : []);
    }
  }

  /** Draw a `speller` message. Asleep, only the keys that hold something are lit. */
  show({ text, keys, asleep, waking, page }) {
    this.#dark = new Set(Object.keys(keys).filter((label) => asleep && !keys[label].length));
    this.#board.classList.toggle("asleep", asleep);
    this.#board.classList.toggle("halves", !asleep && page === "main" && this.classes.length < MANY_KEYS);
    this.#board.style.setProperty("--waking", waking);
    for (const { label } of this.classes) {
      this.#draw(label, keys[label] ?? [], text);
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

  /** Where words come and go beside the letters, each has half of the key, so that the letters stay put. */
  #draw(label, choices, text = "") {
    const face = this.tile(label).querySelector(".face");
    const words = choices.filter(({ kind }) => kind === "word");
    const others = choices.filter(({ kind }) => kind !== "word");
    if (this.#board.classList.contains("halves")) fill(face, row(others, text, 0.65, 1.25), row(words, text, 0.6, 1.3));
    else fill(face, row(choices, text, choices.length > 1 ? 0.8 : 1, choices.length > 1 ? 1.5 : 2.6));
  }
}
