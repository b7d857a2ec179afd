// Words for completion: the person's own first, then the language's commonest.

import { plain } from "./text.js";

const WORD = /[A-Z][A-Z'-]*/g;

export class Words {
  #own = [];
  #common = [];

  setCommon(words) {
    this.#common = words.map(plain).filter((word) => word.match(WORD)?.[0] === word);
  }

  setOwn(text) {
    const counts = new Map();
    for (const word of plain(text).match(WORD) ?? []) counts.set(word, (counts.get(word) ?? 0) + 1);
    this.#own = [...counts.keys()].sort((a, b) => counts.get(b) - counts.get(a));
  }

  completing(start, most) {
    const found = new Set();
    for (const word of this.#own.concat(this.#common)) {
      if (word.length > start.length && word.startsWith(start)) found.add(word);
      if (found.size === most) break;
    }
    return [...found];
  }
}
