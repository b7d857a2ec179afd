// A trial in which the person does what a cue says, as in a calibration or in practice.

import { instruction, pauseSeconds } from "../console/cues.js";
import { after } from "./trial.js";

const LAST_PREDICTION_SECONDS = 0.05;

/**
 * `cue(label, text)` draws a cue, where a null label is none. Resolves to {result}, the label that the model behind
 * `feedback` gave the trial, or to {voided: why}.
 */
export function presentCued({ presenter, paradigm, cue, feedback }, cued) {
  const seconds = paradigm.task_seconds[1];
  const show = () => cue(cued.label, instruction(paradigm, cued));
  // Imagery must start at the marker, so its cue waits for it; a target must be found before its flicker starts.
  if (paradigm.kind === "ssvep") show();
  else cue(null, "Get ready");
  const during = async (onset, over) => {
    await after(onset, 0, over);
    show();
    feedback.begin(cued.label, onset.server);
    over.addEventListener("abort", () => feedback.end());
    await after(onset, seconds + LAST_PREDICTION_SECONDS, over);
    return feedback.end();
  };
  return presenter.present({ marker: cued.marker, wish: cued.label, pause: pauseSeconds(paradigm), seconds, during });
}
