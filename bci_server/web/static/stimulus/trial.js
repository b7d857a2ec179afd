// One trial: its onset, its marker on the server's clock, and its flicker.

import { sleep } from "../lib/time.js";

const LEAD_SECONDS = 0.2;
const LONGEST_LEAD_SECONDS = 2;
const MOST_VOID_IN_A_ROW = 5;
const DROPPED_FRAME = "the display dropped a frame";

export class Presenter {
  #parts;
  #voidInARow = 0;

  /** `flicker` is null where nothing flickers, and `person` is null unless the person is simulated. */
  constructor({ events, paradigm, flicker, person, signal }) {
    this.#parts = { events, paradigm, flicker, person, signal };
  }

  /**
   * Present a trial that starts `pause` seconds from now and lasts `seconds`. `wish` is the label that a simulated
   * person attends to. `during(onset, signal)` is called before the marker leaves; the trial ends when it resolves.
   * Resolves to {result}, or to {voided: why} after withdrawing the trial.
   */
  async present({ marker, wish, pause, seconds, during }) {
    const { events, flicker, signal } = this.#parts;
    await sleep(Math.max(0, pause - LEAD_SECONDS), signal);
    await events.ready(signal);
    const onset = await this.#planOnset(wish, seconds);
    const trial = new AbortController();
    const over = AbortSignal.any([signal, trial.signal]);
    const withdraw = () => events.mark("void-trial", onset.server);
    const stopFlicker = flicker?.start(onset.page, seconds, () => trial.abort(new Error(DROPPED_FRAME)));
    over.addEventListener("abort", () => stopFlicker?.());
    over.addEventListener("abort", withdraw); // at once: a page that is closing gets no later turn
    try {
      const ending = during(onset, over);
      events.mark(marker, onset.server);
      const result = await ending;
      if (events.trouble) throw new Error(events.trouble);
      over.removeEventListener("abort", withdraw);
      this.#voidInARow = 0;
      return { result };
    } catch (error) {
      signal.throwIfAborted();
      if (++this.#voidInARow < MOST_VOID_IN_A_ROW) return { voided: error.message };
      const advice =
        error.message === DROPPED_FRAME ? " Close other tabs and programs, and turn off power saving." : "";
      throw new Error(`${MOST_VOID_IN_A_ROW} trials in a row were void: ${error.message}.${advice}`);
    } finally {
      trial.abort();
    }
  }

  /** The onset lies a little ahead, since a simulated person can only act on the future. */
  async #planOnset(wish, seconds) {
    const { events, paradigm, flicker, person, signal } = this.#parts;
    for (let lead = LEAD_SECONDS; lead <= LONGEST_LEAD_SECONDS; lead *= 2) {
      const page = flicker ? await flicker.frameAfter(lead) : performance.now() + 1000 * lead;
      if (events.trouble) throw new Error(events.trouble);
      const server = events.clock.toServer(page + (flicker?.period ?? 0)); // a frame shows one refresh after its stamp
      await person?.attend(paradigm, wish, { onset: server, seconds });
      signal.throwIfAborted();
      if (performance.now() < page) return { page, server };
    }
    throw new Error("This computer is too busy to time a trial. Close other programs.");
  }
}

/** Resolves `seconds` after a trial's onset. */
export const after = (onset, seconds, signal) => sleep((onset.page - performance.now()) / 1000 + seconds, signal);
