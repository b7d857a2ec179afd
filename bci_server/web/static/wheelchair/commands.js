// Which label gives which movement.

import { byId, fill, h } from "../lib/dom.js";

export const ACTIONS = ["forward", "left", "right"];
const SPEED = { linear: 0.4, angular: 0.5 };
const GUESSES = { left: /left/i, right: /right/i, forward: /forward|ahead|feet|foot/i };

export class Mapping {
  #selects = new Map();

  /** Offers a choice for each class but the idle one. `changed()` is called when one is made. */
  constructor(classes, changed) {
    const field = ({ label }) => {
      const guess = ACTIONS.find((action) => GUESSES[action].test(label));
      const options = ACTIONS.map((action) => h("option", { selected: action === guess }, action));
      this.#selects.set(label, h("select", { onchange: changed }, h("option", { value: "" }, "nothing"), options));
      return h("label", {}, `“${label}” moves the chair`, this.#selects.get(label));
    };
    fill(byId("mapping"), classes.filter(({ idle }) => !idle).map(field));
  }

  labelsFor(action) {
    return [...this.#selects].filter(([, select]) => select.value === action).map(([label]) => label);
  }

  /** The commands of an `arm` message, within the server's limits. */
  commands({ max_linear, max_angular }) {
    const [linear, angular] = [Math.min(SPEED.linear, max_linear), Math.min(SPEED.angular, max_angular)];
    const speeds = {
      forward: { linear, angular: 0 },
      left: { linear: 0, angular },
      right: { linear: 0, angular: -angular },
    };
    return Object.fromEntries(
      ACTIONS.flatMap((action) => this.labelsFor(action).map((label) => [label, speeds[action]])),
    );
  }
}
