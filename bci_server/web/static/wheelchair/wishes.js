// In the demo: what the simulated person wants. The chair never hears of it.

import { reporting } from "../lib/dialogs.js";
import { button, byId, fill } from "../lib/dom.js";
import { faceOf } from "../stimulus/targets.js";
import { ACTIONS } from "./commands.js";

const KEYS = { ArrowUp: "forward", ArrowLeft: "left", ArrowRight: "right", ArrowDown: "rest" };
const buttons = byId("wish-buttons");

addEventListener("keydown", (event) => {
  const pressed = buttons.querySelector(`[data-action=${KEYS[event.key]}]`);
  if (!pressed || event.target.closest?.("select, dialog")) return;
  event.preventDefault();
  if (!event.repeat) pressed.click();
});

/** Returns a function that tells the person the chosen wish again. */
export function offerWishes(person, paradigm, mapping) {
  byId("wishes").hidden = !person;
  let wish = null;
  let sending = Promise.resolve();
  // One after another, so that the last wish is the one that holds.
  const send = () => (sending = sending.catch(() => {}).then(() => person?.attend(paradigm, wish)));
  const choice = (action, label) => {
    const choose = ({ currentTarget }) => {
      wish = label;
      for (const each of buttons.children) each.setAttribute("aria-pressed", each === currentTarget);
      reporting(send)();
    };
    const text = label === null ? "rest" : `${faceOf(action)} ${action}`;
    return button(text, choose, { "data-action": action, "aria-pressed": `${label === null}` });
  };
  const moves = ACTIONS.flatMap((action) =>
    mapping
      .labelsFor(action)
      .slice(0, 1)
      .map((label) => choice(action, label)),
  );
  fill(buttons, person && [moves, choice("rest", null)]);
  return send;
}
