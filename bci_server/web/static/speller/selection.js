// One selection: an unlabelled trial, and the server's decision on it.

import { after } from "../stimulus/trial.js";

const SAME_ONSET_SECONDS = 0.05;
const PATIENCE_SECONDS = 4;

/** Resolves to {result: decision}, or to {voided: why}. */
export function select({ presenter, events, headset, model, wish, pause }) {
  const seconds = model.paradigm.task_seconds[0] + model.window_seconds;
  const offset = (headset.marker_offset_ms ?? 0) / 1000; // the server moves every marker by it
  const during = (onset, over) =>
    new Promise((resolve, reject) => {
      const forget = events.on("decision", (decision) => {
        if (Math.abs(decision.onset + offset - onset.server) > SAME_ONSET_SECONDS) return;
        if (decision.label === null) reject(new Error(decision.reason));
        else resolve(decision);
      });
      over.addEventListener("abort", forget);
      const silence = () => reject(new Error(events.trouble ?? "the server gave no decision"));
      after(onset, seconds + PATIENCE_SECONDS, over).then(silence, reject);
    });
  return presenter.present({ marker: "trial", wish, pause, seconds, during });
}
