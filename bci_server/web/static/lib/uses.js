// Which page a paradigm or a model is good for.

const LONGEST_DRIVE_WINDOW = 2;
const SIGNIFICANCE = 0.05;

/** Whether the classes are named after a keyboard's keys. */
export const isKeyboard = (paradigm) => paradigm.classes.some(({ label }) => label === "backspace");

/** The binomial test of the model's report. A model that was not measured gets the benefit of the doubt. */
export function beatsChance({ scores }) {
  const { accuracy, chance, tested_trials: trials } = scores ?? {};
  if (accuracy == null || !trials) return true;
  let logTerm = trials * Math.log(1 - chance);
  let fewer = 0; // the probability that guessing gets fewer right
  for (let right = 0; right < Math.round(accuracy * trials); right += 1) {
    fewer += Math.exp(logTerm);
    logTerm += Math.log(((trials - right) * chance) / ((right + 1) * (1 - chance)));
  }
  return 1 - fewer <= SIGNIFICANCE;
}

export const hasKeysEnough = (model) => model.paradigm.classes.filter(({ idle }) => !idle).length >= 2;

export const spells = (model) => hasKeysEnough(model) && beatsChance(model);

export const drives = (model) => model.modes.includes("continuous") && !isKeyboard(model.paradigm);

/** A paradigm with an idle class is for continuous use, where a long window makes every command late. */
export function suggestedWindow({ classes, task_seconds: [start, end] }) {
  return classes.some(({ idle }) => idle) && end - start > LONGEST_DRIVE_WINDOW ? LONGEST_DRIVE_WINDOW : null;
}

export const usualMode = (model) => (drives(model) && !model.paradigm.phase_locked ? "continuous" : "early");

export const practises = (model) => model.paradigm.kind === "imagery" && model.modes.includes("continuous");

/** Whether a short calibration can start from this model. */
export const topsUp = ({ paradigm, decoder, keeps_trials }) =>
  paradigm.kind === "ssvep" ? Boolean(keeps_trials) : ["auto", "tsm"].includes(decoder);

/** One that has seen no trial, and is good only once it learns. */
export const isBlank = ({ decoder, trials = {}, learned_trials }) =>
  decoder === "auto" && !learned_trials && !Object.values(trials).some(Boolean);
