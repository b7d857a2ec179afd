// How the running model copes: the electrodes that it does without, the markers' lag, and what it has learned.

import { byId, fill, h, onChange } from "../lib/dom.js";
import { count, sentence } from "../lib/format.js";

const NAMES_LISTED = 4;

function electrodes({ dropped_channels: dropped = [], dropped_because: because = {} }) {
  if (!dropped.length) return null;
  const listed = dropped.slice(0, NAMES_LISTED).map((name) => `${name} ${because[name] ?? "is unusable"}`);
  const more = dropped.length > NAMES_LISTED ? `, and ${dropped.length - NAMES_LISTED} more` : "";
  return `${listed.join(", ")}${more}. Decoding does without ${dropped.length > 1 ? "them" : "it"}.`;
}

function lag({ lag_ms: lag }) {
  if (lag == null) return null;
  const milliseconds = Math.round(Math.abs(lag));
  if (!milliseconds) return "The markers keep the calibration's timing.";
  return `The markers are ${milliseconds} ms ${lag > 0 ? "later" : "earlier"} than in the calibration. That is allowed for.`;
}

function learning({ learned = 0, refits = 0 }, learns) {
  if (!learns) return null;
  if (!learned) return "Learning: no trial has been sure enough yet.";
  return `Learned from ${count(learned, "trial")}, in ${count(refits, "update")}.`;
}

/** [name, text, whether it is a warning] for each thing to say. `condition` is a headset, or its status message. */
export function conditionLines(condition, decoder) {
  const undrivable = decoder.mode === "continuous" && condition.why_not_drivable;
  return [
    ["electrodes", electrodes(condition), true],
    ["drive", undrivable && sentence(`The drive cannot be armed: ${undrivable}`), true],
    ["lag", lag(condition), false],
    ["learned", learning(condition, decoder.learn), false],
  ].filter(([, text]) => text);
}

export const showCondition = onChange((lines) =>
  fill(
    byId("condition"),
    lines.map(([name, text, warns]) => h("li", { "data-about": name, class: warns ? "notice" : "muted" }, text)),
  ),
);
