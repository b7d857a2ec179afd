// The guided calibration: presents the cues or the flicker until the server holds enough trials.

import { api, path } from "../lib/api.js";
import { reporting } from "../lib/dialogs.js";
import { byId, say, setText } from "../lib/dom.js";
import { Events } from "../lib/events.js";
import { count, duration } from "../lib/format.js";
import { until } from "../lib/time.js";
import { Flicker } from "../stimulus/flicker.js";
import { Run } from "../stimulus/run.js";
import { Targets, faceOf } from "../stimulus/targets.js";
import { Presenter, after } from "../stimulus/trial.js";
import { briefing, instruction, pauseSeconds, schedule, trialSeconds } from "./cues.js";

const COUNTING_SECONDS = 8;

export class Guide {
  #dialog = byId("guide");
  #plan;
  #paradigm;
  #targets;
  #events;
  #run;
  #voided = 0;

  /** `plan` is {id, headset, rounds, showFlicker, person, train()}. */
  constructor(plan) {
    this.#plan = plan;
  }

  /** Resolves, once the guide is closed, to whether training has begun. */
  async open() {
    const { paradigm, trials } = await this.#calibration();
    this.#paradigm = paradigm;
    this.#targets = new Targets(paradigm.classes);
    this.#targets.arrange(byId("guide-board"));
    this.#events = new Events(this.#plan.headset, []);
    this.#events.on(
      "status",
      reporting(() => this.#checkRecording()),
    );
    byId("guide-simulated").hidden = !this.#plan.person;
    byId("guide-go").onclick = reporting(() => this.#go(), byId("rest-problem"));
    byId("guide-train").onclick = reporting(() => this.#train(), byId("rest-problem"));
    byId("guide-pause").onclick = () => this.#run.end("you paused");
    byId("guide-leave").onclick = () => this.#dialog.close();
    setText(byId("guide-facts"), "");
    say(byId("rest-problem"), null);
    this.#dialog.returnValue = "";
    this.#dialog.showModal();
    this.#showProgress(this.#schedule(trials).length);
    this.#rest("Before you begin", "Begin");
    await new Promise((resolve) => (this.#dialog.onclose = resolve));
    this.#run?.end("the guide was closed");
    this.#events.close();
    return this.#dialog.returnValue === "training";
  }

  #calibration() {
    return api.get(path`/v1/calibrations/${this.#plan.id}`);
  }

  /** The server warns in a status when it can record no more, as on a full disk. */
  async #checkRecording() {
    const { error } = await this.#calibration();
    if (error) this.#run?.end(error);
  }

  #schedule(trials) {
    return schedule(this.#paradigm.classes, trials, this.#plan.rounds);
  }

  async #train() {
    await this.#plan.train();
    this.#dialog.close("training");
  }

  async #go() {
    const { person, showFlicker } = this.#plan;
    const run = (this.#run = new Run());
    try {
      this.#stage(true);
      const flickers = showFlicker && this.#paradigm.kind === "ssvep";
      const flicker = flickers ? await Flicker.prepare(this.#targets) : null;
      if (flickers && !flicker) return;
      const presenter = new Presenter({
        events: this.#events,
        paradigm: this.#paradigm,
        flicker,
        person,
        signal: run.signal,
      });
      await this.#collect(presenter, flicker, run.signal);
      await this.#train();
    } finally {
      run.end("the run is over");
      this.#rest("Paused", "Resume");
    }
  }

  /** The server's count is what matters: a trial that it does not hold is cued again. */
  async #collect(presenter, flicker, signal) {
    let queue = this.#schedule((await this.#calibration()).trials);
    while (queue.length) {
      const planned = queue.length;
      while (queue.length) {
        this.#showProgress(queue.length);
        const cued = queue.shift();
        const { voided } = await this.#trial(presenter, cued, signal);
        if (voided) queue.push(cued);
        this.#showFacts(flicker, voided);
      }
      this.#showProgress(0);
      this.#cue(null, "Saving the last trials…");
      const counted = async () => !(queue = this.#schedule((await this.#calibration()).trials)).length;
      await until(counted, COUNTING_SECONDS, signal, 0.2);
      if (queue.length >= planned)
        throw new Error("The server did not record these trials. Check the headset in the console.");
    }
  }

  #trial(presenter, cued, signal) {
    const paradigm = this.#paradigm;
    const seconds = paradigm.task_seconds[1];
    const show = () => this.#cue(cued.label, instruction(paradigm, cued));
    // Imagery must start at the marker, so its cue waits for it; a target must be found before its flicker starts.
    if (paradigm.kind === "ssvep") show();
    else this.#cue(null, "Get ready");
    const during = async (onset, over) => {
      await after(onset, 0, over);
      show();
      await after(onset, seconds + 0.05, over);
    };
    signal.throwIfAborted();
    return presenter.present({ marker: cued.marker, wish: cued.label, pause: pauseSeconds(paradigm), seconds, during });
  }

  #cue(label, text) {
    this.#targets.highlight("cued", label);
    setText(byId("instruction"), text);
    setText(byId("guide-cue"), label === null ? "·" : faceOf(label));
  }

  #showProgress(left) {
    const total = this.#plan.rounds * this.#paradigm.classes.length;
    byId("guide-progress").value = 1 - left / total;
    byId("guide-train").hidden = left === total;
    setText(
      byId("guide-count"),
      `${total - left} of ${total} trials · ${duration(left * trialSeconds(this.#paradigm))} to go`,
    );
  }

  #showFacts(flicker, voided) {
    this.#voided += voided ? 1 : 0;
    const facts = [
      flicker && `Display ${Math.round(flicker.rate)} Hz`,
      this.#voided && `${count(this.#voided, "void trial")}, cued again`,
      voided,
    ];
    setText(byId("guide-facts"), facts.filter(Boolean).join(" · "));
  }

  #stage(running) {
    const flickers = this.#paradigm.kind === "ssvep";
    byId("guide-rest").hidden = running;
    byId("guide-pause").hidden = !running;
    byId("guide-board").hidden = !running || !flickers;
    byId("guide-cue").hidden = !running || flickers;
    this.#cue(null, "Calibration");
    byId(running ? "guide-pause" : "guide-go").focus();
  }

  #rest(title, go) {
    setText(byId("rest-title"), title);
    setText(byId("rest-text"), `${briefing(this.#paradigm)} Escape pauses, and every finished trial is kept.`);
    setText(byId("guide-go"), go);
    this.#stage(false);
  }
}
