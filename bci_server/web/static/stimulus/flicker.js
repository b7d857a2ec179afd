// Flicker. The only way to any is `Flicker.prepare`, which warns first and checks the display.

import { confirmed } from "../lib/dialogs.js";
import { checkFrequencies, measureRefreshRate, nextFrame } from "./display.js";

const DROPPED_AFTER = 1.6; // frame periods
const WARNING = [
  "The screen is about to flicker. Flicker can cause seizures in people with photosensitive epilepsy, even in " +
    "some who have never had one.",
  "Do not go on if you, or anyone who can see this screen, has had a seizure or has epilepsy in the family. " +
    "Stop if you feel dizzy or unwell.",
  "Press Escape at any time to end the flicker at once.",
];
let warned = false;

export class Flicker {
  #targets;

  /**
   * Null if the person declines. Throws if the display cannot show the targets' frequencies. `consented` is for a run
   * that goes on after a reload, and was agreed to before it.
   */
  static async prepare(targets, consented = false) {
    warned ||= consented;
    warned ||= await confirmed("Warning: flickering light", WARNING, "I understand, show the flicker", "primary");
    if (!warned) return null;
    const rate = await measureRefreshRate();
    checkFrequencies(targets.classes, rate);
    return new Flicker(targets, rate);
  }

  constructor(targets, rate) {
    this.#targets = targets;
    this.rate = rate;
    this.period = 1000 / rate;
  }

  /** The time (page ms) of the first frame that is `seconds` away or more. */
  async frameAfter(seconds) {
    return (await nextFrame()) + Math.ceil((1000 * seconds) / this.period) * this.period;
  }

  /**
   * Flicker from `onset` (page ms) for `seconds`, and call `dropped` whenever a frame is missed. Each frame's light
   * comes from that frame's own timestamp, so a late frame never shifts the phase. Returns a function that ends it.
   */
  start(onset, seconds, dropped) {
    const end = onset + 1000 * seconds;
    let previous = onset - this.period;
    let request;
    const stop = () => {
      cancelAnimationFrame(request);
      this.#targets.light(null);
    };
    const draw = (time) => {
      request = requestAnimationFrame(draw);
      if (time < onset - this.period / 2) return;
      const missed = Math.min(time, end) - previous > DROPPED_AFTER * this.period;
      previous = time;
      if (time >= end) stop();
      else this.#targets.light((time - onset) / 1000);
      if (missed) dropped();
    };
    request = requestAnimationFrame(draw);
    return stop;
  }
}
