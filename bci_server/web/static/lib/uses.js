// Which page a paradigm or a model is good for.

const LONGEST_DRIVE_WINDOW = 2;

export const spells = (paradigm) =>
  paradigm.kind === "ssvep" && paradigm.classes.some(({ label }) => label === "backspace");

export const drives = (model) => model.modes.includes("continuous") && !spells(model.paradigm);

/** A paradigm with an idle class is for continuous use, where a long window makes every command late. */
export function suggestedWindow({ classes, task_seconds: [start, end] }) {
  return classes.some(({ idle }) => idle) && end - start > LONGEST_DRIVE_WINDOW ? LONGEST_DRIVE_WINDOW : null;
}

export const usualMode = (model) => (drives(model) && !model.paradigm.phase_locked ? "continuous" : "early");
