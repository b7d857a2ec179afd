// The guided calibration: presents the cues or the flicker, block by block, until there are trials enough.

import { api, path } from "../lib/api.js";
import { reporting } from "../lib/dialogs.js";
import { byId, say, setText } from "../lib/dom.js";
import { Events } from "../lib/events.js";
import { count, duration, percent } from "../lib/format.js";
import { until } from "../lib/time.js";
import { presentCued } from "../stimulus/cued.js";
import { Feedback } from "../stimulus/feedback.js";
import { Flicker } from "../stimulus/flicker.js";
import { Run } from "../stimulus/run.js";
import { Targets, faceOf } from "../stimulus/targets.js";
import { Presenter } from "../stimulus/trial.js";
import { Coach } from "./coach.js";
import { Breaks, blockRounds, briefing, fewestTrials, needsNoMore, schedule, trialSeconds } from "./cues.js";

const COUNTING_SECONDS = 8;

export class Guide {
  stoppedEarly = false;
  #dialog = byId("guide");
  #plan;
  #coach;
  #paradigm;
  #targets;
  #events;
  #feedback;
  #run;
  #voided = 0;
  #facts = {};

  /** `plan` is {id, headset, rounds, stopEarly, feedback, showFlicker, person, training, earlier}. */
  constructor(plan) {
    this.#plan = plan;
    this.#coach = new Coach(plan);
  }

  /** Resolves, once the guide is closed, to whether training has begun. */
  async open() {
    const { paradigm, trials } = await this.#calibration();
    this.#paradigm = paradigm;
    this.#targets = new Targets(paradigm.classes);
    this.#targets.arrange(byId("guide-board"));
    this.#events = new Events(this.#plan.headset, this.#plan.feedback ? ["prediction"] : []);
    this.#events.on(
      "status",
      reporting(() => this.#checkRecording()),
    );
    this.#feedback = new Feedback(byId("guide-feedback"), this.#events);
    byId("guide-simulated").hidden = !this.#plan.person;
    byId("guide-go").onclick = reporting(() => this.#go(), byId("rest-problem"));
    byId("guide-train").onclick = reporting(() => this.#finish(), byId("rest-problem"));
    byId("guide-pause").onclick = () => this.#run.end("you paused");
    byId("guide-leave").onclick = () => this.#dialog.close();
    this.#note({});
    say(byId("rest-problem"), null);
    this.#dialog.returnValue = "";
    this.#dialog.showModal();
    this.#showProgress(this.#schedule(trials).length);
    this.#rest("Before you begin", "Begin");
    await new Promise((resolve) => (this.#dialog.onclose = resolve));
    this.#run?.end("the guide was closed");
    this.#events.close();
    await this.#coach.close();
    return this.#dialog.returnValue === "training";
  }

  #calibration() {
    return api.get(path`/v1/calibrations/${this.#plan.id}`);
  }

  /** The server warns in a status when it can record no more, as on a full disk. */
  async #checkRecording() {
    const { state, error } = await this.#calibration();
    if (error && state === "collecting") this.#run?.end(error);
  }

  #schedule(trials, rounds = this.#plan.rounds) {
    return schedule(this.#paradigm.classes, trials, rounds);
  }

  async #finish() {
    await this.#coach.finish();
    this.#dialog.close("training");
  }

  async #go() {
    const { person, showFlicker } = this.#plan;
    const { signal } = (this.#run = new Run());
    const [paradigm, feedback] = [this.#paradigm, this.#feedback];
    try {
      this.#stage(true);
      const flickers = showFlicker && paradigm.kind === "ssvep";
      const flicker = flickers ? await Flicker.prepare(this.#targets) : null;
      if (flickers && !flicker) return;
      this.#note({ display: flicker && `Display ${Math.round(flicker.rate)} Hz` });
      const presenter = new Presenter({ events: this.#events, paradigm, flicker, person, signal });
      const parts = { presenter, paradigm, feedback, cue: (label, text) => this.#cue(label, text) };
      await this.#blocks((cued) => presentCued(parts, cued), signal);
      await this.#finish();
    } finally {
      this.#run.end("the run is over");
      this.#rest("Paused", "Resume");
    }
  }

  /** Returns when the planned trials are in, or sooner if the model so far says that more would not help. */
  async #blocks(present, signal) {
    const { rounds, stopEarly, feedback } = this.#plan;
    const [block, breaks] = [blockRounds(this.#paradigm), new Breaks()];
    this.#interlude("One moment", "…"); // a pause may have come in the middle of a training
    let done = fewestTrials(this.#paradigm.classes, (await this.#coach.collect(signal)).trials);
    if (feedback && !this.#coach.model && done >= block && done < rounds) await this.#review(signal);
    while (done < rounds) {
      await this.#coach.collect(signal);
      this.#feedback.follow(await this.#coach.run(feedback));
      const wanted = Math.min(done + block, rounds);
      await this.#collect(wanted, present, signal);
      if ((done = wanted) === rounds) return;
      const breakEnds = breaks.after(performance.now() / 1000);
      const model = (stopEarly || feedback) && (await this.#review(signal));
      if ((this.stoppedEarly = Boolean(stopEarly && model) && needsNoMore(this.#coach.models))) return;
      if (breakEnds) await this.#break(breakEnds, signal);
    }
  }

  /** The server's count is what matters: a trial that it does not hold is cued again. */
  async #collect(rounds, present, signal) {
    let { trials } = await this.#calibration();
    let queue = this.#schedule(trials, rounds);
    const later = this.#schedule(trials).length - queue.length;
    this.#stage(true);
    while (queue.length) {
      const planned = queue.length;
      while (queue.length) {
        this.#showProgress(later + queue.length);
        signal.throwIfAborted();
        const cued = queue.shift();
        const { voided } = await present(cued);
        if (voided) queue.push(cued);
        this.#voided += voided ? 1 : 0;
        this.#note({ voids: this.#voided && `${count(this.#voided, "void trial")}, cued again`, voided });
      }
      this.#showProgress(later);
      this.#cue(null, "Saving the last trials…");
      const counted = async () => !(queue = this.#schedule((await this.#calibration()).trials, rounds)).length;
      await until(counted, COUNTING_SECONDS, signal, 0.2);
      if (queue.length >= planned) {
        const why = (await this.#calibration()).problem ?? "Check the headset in the console.";
        throw new Error(`The server did not record these trials. ${why}`);
      }
    }
  }

  async #review(signal) {
    this.#interlude("Relax for a moment, while the model learns from these trials", "…");
    const model = await this.#coach.review(signal);
    const accuracy = model?.scores.accuracy;
    if (accuracy != null) this.#note({ model: `The model so far is right ${percent(accuracy)} of the time` });
    return model;
  }

  /** It ends by itself, since the person may be unable to press anything. */
  async #break(ends, signal) {
    let skipped = false;
    Object.assign(byId("guide-skip"), { hidden: false, onclick: () => (skipped = true) });
    const left = () => ends - performance.now() / 1000;
    const over = () => {
      this.#interlude("A break: blink, swallow, and rest your eyes", `${Math.max(0, Math.ceil(left()))}`);
      return skipped;
    };
    await until(over, left(), signal);
  }

  #interlude(text, sign) {
    this.#feedback.follow(null);
    [byId("guide-board").hidden, byId("guide-middle").hidden] = [true, false];
    setText(byId("instruction"), text);
    setText(byId("guide-cue"), sign);
  }

  #cue(label, text) {
    this.#targets.highlight("cued", label);
    setText(byId("instruction"), text);
    setText(byId("guide-cue"), label === null ? "·" : faceOf(label));
  }

  #showProgress(left) {
    const total = this.#plan.rounds * this.#paradigm.classes.length;
    const time = `${this.#plan.stopEarly ? "at most " : ""}${duration(left * trialSeconds(this.#paradigm))} to go`;
    byId("guide-progress").value = 1 - left / total;
    byId("guide-train").hidden = left === total;
    setText(byId("guide-count"), `${total - left} of ${total} trials · ${time}`);
  }

  #note(facts) {
    setText(byId("guide-facts"), Object.values(Object.assign(this.#facts, facts)).filter(Boolean).join(" · "));
  }

  #stage(running) {
    const flickers = this.#paradigm.kind === "ssvep";
    byId("guide-rest").hidden = running;
    byId("guide-skip").hidden = true;
    byId("guide-pause").hidden = !running;
    byId("guide-board").hidden = !running || !flickers;
    byId("guide-middle").hidden = !running || flickers;
    this.#cue(null, "Calibration");
    byId(running ? "guide-pause" : "guide-go").focus();
  }

  #rest(title, go) {
    const bar = this.#plan.feedback ? "Once there is a model, a bar under the cue grows as it recognises you. " : "";
    setText(byId("rest-title"), title);
    setText(byId("rest-text"), `${briefing(this.#paradigm)} ${bar}Escape pauses, and every finished trial is kept.`);
    setText(byId("guide-go"), go);
    this.#stage(false);
  }
}
