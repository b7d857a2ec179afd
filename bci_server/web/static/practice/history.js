// The practice runs that this browser remembers, by person and paradigm, so that they outlast any one model.

import { sum } from "../lib/format.js";

const VERSION = 1;
const MOST_RUNS = 500;

const keyOf = ({ user, paradigm }) =>
  `bci-practice-${VERSION} ${JSON.stringify([user ?? null, paradigm.classes.map(({ label }) => label).sort()])}`;

const isRun = (run) =>
  typeof run?.created === "string" && Array.isArray(run.trials) && run.trials.length && run.trials.every(Array.isArray);

/** Oldest first. A run is {created, model, trials}, and a trial is [the cued label, the model's label or null]. */
export function runsOf(model) {
  try {
    return JSON.parse(localStorage.getItem(keyOf(model))).filter(isRun);
  } catch {
    return [];
  }
}

export function remember(model, trials) {
  const runs = [...runsOf(model), { created: new Date().toISOString(), model: model.id, trials }];
  localStorage.setItem(keyOf(model), JSON.stringify(runs.slice(-MOST_RUNS)));
}

export const forget = (model) => localStorage.removeItem(keyOf(model));

/** Null where there are no trials. */
export const shareRight = (trials) =>
  trials.length ? sum(trials.map(([cued, given]) => Number(cued === given))) / trials.length : null;
