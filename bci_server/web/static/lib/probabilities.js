// Bars for a prediction's probabilities.

import { fill, h, setText } from "./dom.js";
import { percent } from "./format.js";

const MOST_BARS = 5;

function bar() {
  const [name, level, value] = [h("span", { class: "name" }), h("span"), h("span", { class: "number" })];
  return { name, level, value, row: h("li", {}, name, h("span", { class: "meter" }, level), value) };
}

export class ProbabilityBars {
  #list;
  #bars = [];

  constructor(list) {
    this.#list = list;
  }

  /** A few classes keep their order; of many, the likeliest are shown. */
  show({ probabilities, label }) {
    let entries = Object.entries(probabilities);
    if (entries.length > MOST_BARS) entries = entries.sort((a, b) => b[1] - a[1]).slice(0, MOST_BARS);
    if (entries.length !== this.#bars.length) {
      this.#bars = entries.map(bar);
      fill(
        this.#list,
        this.#bars.map(({ row }) => row),
      );
    }
    entries.forEach(([name, probability], index) => {
      const each = this.#bars[index];
      setText(each.name, name);
      setText(each.value, percent(probability));
      each.level.style.width = percent(probability);
      each.row.classList.toggle("best", name === label);
    });
  }

  clear() {
    this.show({ probabilities: {} });
  }
}
