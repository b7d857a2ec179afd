// What a calibration asks of the person, in which order and at what pace.

import { beatsChance } from "../lib/uses.js";

const IMAGINED = new Map([
  ["left", "Imagine squeezing your left hand"],
  ["right", "Imagine squeezing your right hand"],
  ["forward", "Imagine moving both feet"],
]);

/** The time before a trial: to find the cued target, or to let the last imagery fade. */
export const pauseSeconds = ({ kind }) => (kind === "ssvep" ? 1 : 2);

export const trialSeconds = (paradigm) => pauseSeconds(paradigm) + paradigm.task_seconds[1];

export function instruction({ kind }, { label, idle }) {
  if (idle)
    return kind === "ssvep" ? `${label}: look at the framed tile, which stays dark` : "Relax, and imagine nothing";
  return kind === "ssvep" ? `Look at “${label}”` : (IMAGINED.get(label) ?? `Imagine: ${label}`);
}

export const briefing = ({ kind }) =>
  kind === "ssvep"
    ? "In each trial one tile gets a yellow frame. Look at its middle until the frame moves on. Sit still, and blink between trials."
    : "Keep your eyes on the middle. When a cue shows, imagine how that movement feels until the cue goes, but do not move.";

function shuffled(items) {
  const keyed = items.map((item) => [Math.random(), item]);
  return keyed.sort(([a], [b]) => a - b).map(([, item]) => item);
}

/** The classes to cue so that each has `rounds` trials: round by round, shuffled, so that a cut leaves them even. */
export function schedule(classes, trials, rounds) {
  const round = (number) => shuffled(classes.filter(({ label }) => (trials[label] ?? 0) <= number));
  return Array.from({ length: rounds }, (_, number) => round(number)).flat();
}

export const fewestTrials = (classes, trials) => Math.min(...classes.map(({ label }) => trials[label] ?? 0));

/** The rounds between two looks at the model. Imagery needs more before its model means anything. */
export function blockRounds(paradigm) {
  const [seconds, most] = paradigm.kind === "ssvep" ? [45, 3] : [120, 5];
  return Math.max(1, Math.min(most, Math.round(seconds / (paradigm.classes.length * trialSeconds(paradigm)))));
}

const BLOCKS_WITHOUT_GAIN = 2;
const LEAST_GAIN = 1.03;

/**
 * Whether more trials would not help, by the model of each block so far: the newest is as good as models get, or it
 * works and the last blocks brought neither accuracy nor speed.
 */
export function needsNoMore(models) {
  const measured = models.filter(({ scores }) => scores.accuracy != null);
  const newest = measured.at(-1);
  if (!newest) return false;
  if (newest.scores.more_trials_help === false) return true;
  const [earlier, last] = [measured.slice(0, -BLOCKS_WITHOUT_GAIN), measured.slice(-BLOCKS_WITHOUT_GAIN)];
  const best = (some, figure) => Math.max(...some.map(({ scores }) => figure(scores) ?? 0));
  const gains = (figure) => best(last, figure) > LEAST_GAIN * best(earlier, figure);
  const figures = [({ accuracy }) => accuracy, ({ early }) => early?.itr_bits_per_minute];
  return earlier.length > 0 && beatsChance(newest) && !figures.some(gains);
}

const WORK_SECONDS = 150;
const BREAK_SECONDS = 20;

export class Breaks {
  #since;

  constructor(now = performance.now() / 1000) {
    this.#since = now;
  }

  /** At the end of a block: when its break ends, or null if none is due. */
  after(now) {
    return now - this.#since < WORK_SECONDS ? null : (this.#since = now + BREAK_SECONDS);
  }
}
