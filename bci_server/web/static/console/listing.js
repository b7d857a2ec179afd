// Rows of the console's lists.

import { reporting } from "../lib/dialogs.js";
import { button, h } from "../lib/dom.js";

export const action = (text, act, destructive = false) =>
  button(text, reporting(act), { class: destructive ? "quiet destructive" : "quiet" });

export const tableRow = (cells, actions) =>
  h(
    "tr",
    {},
    cells.map((cell) => h("td", {}, cell)),
    h("td", { class: "actions" }, actions),
  );
