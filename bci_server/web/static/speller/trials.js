// Trial after trial, for as long as all goes well.

import { until } from "../lib/time.js";
import { Presenter, after } from "../stimulus/trial.js";

const SAME_ONSET_SECONDS = 0.05;
const PATIENCE_SECONDS = 5;
const DOZING_PAUSE_SECONDS = 5;
const VOID_BEFORE_DOZING = 5;

export class Trials {
  #parts;
  #presenter;
  #voidInARow = 0;

  /** `flicker` is null where nothing flickers, and `person` is null unless the person is simulated. */
  constructor({ link, headset, model, keyboard, flicker, person, signal }) {
    this.#parts = { link, headset, model, keyboard, signal };
    this.#presenter = new Presenter({ events: link.events, paradigm: model.paradigm, flicker, person, signal });
  }

  /** Resolves to the `speller` message that follows one trial. `wish` is the key that a simulated person looks at. */
  async next(pause, wish) {
    const { link, headset, model, keyboard, signal } = this.#parts;
    const seconds = model.paradigm.task_seconds[0] + model.window_seconds;
    const offset = (headset.marker_offset_ms ?? 0) / 1000; // the server moves every marker by it
    let onset, answer;
    const isOurs = (message) => Math.abs(message.onset + offset - onset?.server) < SAME_ONSET_SECONDS;
    const forget = link.events.on("speller", (message) => isOurs(message) && (answer = message));
    // The flicker ends at the decision. The next keys come a moment later, when the language model has run.
    const during = (planned, over) =>
      new Promise((resolve, reject) => {
        onset = planned;
        const forgetDecision = link.events.on("decision", (decision) => isOurs(decision) && resolve());
        over.addEventListener("abort", () => (forgetDecision(), keyboard.imagine(false)));
        if (model.paradigm.kind === "imagery") after(onset, 0, over).then(() => keyboard.imagine(true), reject);
        const silence = () => reject(new Error(link.events.trouble ?? "the server gave no decision"));
        after(onset, seconds + PATIENCE_SECONDS, over).then(silence, reject);
      });
    try {
      const isDozing = (link.state.asleep && link.state.waking < 0.15) || this.#voidInARow >= VOID_BEFORE_DOZING;
      const wait = isDozing ? Math.max(pause, DOZING_PAUSE_SECONDS) : pause;
      const { voided } = await this.#presenter.present({ marker: "trial", wish, pause: wait, seconds, during });
      if (link.events.trouble) throw new Error(link.events.trouble);
      if (!voided && !(await until(() => answer, PATIENCE_SECONDS, signal, 0.005))) {
        throw new Error("the speller does not answer");
      }
      const outcome = answer ?? { ...link.state, label: null, chosen: null, void: voided };
      this.#voidInARow = outcome.void ? this.#voidInARow + 1 : 0;
      return outcome;
    } finally {
      forget();
    }
  }
}
