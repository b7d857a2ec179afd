// The form that plans a calibration.

import { api, path } from "../lib/api.js";
import { reporting } from "../lib/dialogs.js";
import { byId, say, setChoices, setText } from "../lib/dom.js";
import { count, date, duration, modelName, newestFirst, sum } from "../lib/format.js";
import { topsUp } from "../lib/uses.js";
import { fewestTrials, trialSeconds } from "./cues.js";
import { namesIn, offerMontages } from "./montages.js";
import { TrainingFields } from "./training-fields.js";

const FROM_FILE = "";
const UNCALIBRATED_SECONDS = 3;

function describe({ kind, classes }) {
  const frequencies = classes.map(({ frequency }) => frequency).filter(Boolean);
  const labels = classes.length <= 6 ? `: ${classes.map(({ label }) => label).join(", ")}` : "";
  if (kind !== "ssvep") return `Imagine what each cue asks for. ${classes.length} classes${labels}.`;
  const range = `${Math.min(...frequencies)} to ${Math.max(...frequencies)} Hz`;
  return `Look at targets that flicker at ${range}. ${classes.length} classes${labels}.`;
}

const usualRounds = ({ kind, classes }) => (kind !== "ssvep" ? 20 : classes.length > 12 ? 5 : 8);

const topUpRounds = ({ kind, classes }) => (kind !== "ssvep" ? 5 : classes.length > 12 ? 1 : 2);

const taskOf = ({ kind, classes }) => JSON.stringify([kind, classes.map(({ label, frequency }) => [label, frequency])]);

/** A top-up must be trained as its model was. */
const continuing = ({ id, decoder, window_seconds, options }) => ({ decoder, window_seconds, options, start_from: id });

const readParadigm = (file) => api.post(path`/v1/paradigms/check?name=${file.name}`, file);

export class PlanForm {
  #fields = new TrainingFields();
  #paradigms;
  #paradigm;
  #purpose;
  #models;

  constructor() {
    byId("plan-cancel").onclick = () => byId("plan").close();
    byId("paradigm").onchange = byId("paradigm-file").onchange = reporting(() => this.#choose(), byId("plan-problem"));
    byId("rounds").oninput = byId("plan-stop").onchange = () => this.#estimate();
    byId("user").oninput = () => this.#offerTopUp();
  }

  /**
   * `purpose` is {title, live, simulated, calibration, earlier, paradigmName}. `begin(plan)` may throw, and the form
   * stays open with the reason; else it resolves to the step that follows once the form is closed.
   */
  async open(purpose, begin) {
    this.#paradigms ??= await api.get("/v1/paradigms");
    const loading = [api.get("/v1/models"), this.#fields.load(), offerMontages(byId("recordings-montage"))];
    [this.#models] = await Promise.all(loading);
    const { title, live, calibration, earlier, paradigmName } = (this.#purpose = purpose);
    setChoices(byId("paradigm"), [...this.#paradigms.map(({ name }) => [name, name]), [FROM_FILE, "From a file…"]]);
    if (this.#paradigms.some(({ name }) => name === paradigmName)) byId("paradigm").value = paradigmName;
    setText(byId("plan-title"), title);
    setText(byId("plan-submit"), live ? "Next" : "Train");
    byId("plan-subject").hidden = Boolean(calibration || earlier);
    byId("plan-decoder").hidden = Boolean(earlier);
    byId("plan-live").hidden = byId("plan-ways").hidden = byId("rounds").disabled = !live;
    Object.assign(byId("recordings"), { value: "", required: !live && !calibration });
    byId("recordings-field").hidden = Boolean(live);
    const submit = (changes) =>
      reporting(async () => {
        if (!this.#paradigm) throw new Error("Choose a paradigm file.");
        byId("plan-submit").disabled = true;
        const next = await begin({ ...this.#plan(), ...changes?.() }).finally(
          () => (byId("plan-submit").disabled = false),
        );
        byId("plan").close();
        reporting(next)();
      }, byId("plan-problem"));
    byId("plan-form").onsubmit = submit();
    byId("plan-top-up").onclick = reporting(() =>
      this.open({ ...purpose, title: "Top up a model", earlier: this.#earlierModel() }, begin),
    );
    byId("at-once").onclick = submit(() => this.#atOnce());
    await reporting(() => this.#choose(), byId("plan-problem"))();
    if (!byId("plan").open) byId("plan").showModal();
  }

  async #choose() {
    const { live, calibration, earlier, simulated } = this.#purpose;
    const fixed = (calibration ?? earlier)?.paradigm;
    const fromFile = !fixed && byId("paradigm").value === FROM_FILE;
    const [file] = byId("paradigm-file").files;
    byId("paradigm-file-field").hidden = !fromFile;
    this.#paradigm = null;
    say(byId("paradigm-summary"), null);
    this.#offerTopUp();
    if (fromFile && !file) return;
    const builtIn = this.#paradigms.find(({ name }) => name === byId("paradigm").value);
    const paradigm = (this.#paradigm = fixed ?? builtIn ?? (await readParadigm(file)));
    const flickers = paradigm.kind === "ssvep";
    const basis = earlier ? ` The new trials join ${modelName(earlier)}, of ${date(earlier.created)}, which is kept.` : "";
    say(byId("paradigm-summary"), describe(paradigm) + basis);
    byId("at-once").hidden = !live || !flickers || Boolean(fixed);
    byId("plan-feedback-field").hidden = flickers;
    byId("plan-flicker-field").hidden = !simulated || !flickers;
    const fewest = fewestTrials(paradigm.classes, calibration?.trials ?? {});
    byId("rounds").value = Math.max((earlier ? topUpRounds : usualRounds)(paradigm), fewest + 1);
    this.#fields.offer(paradigm);
    this.#offerTopUp();
    this.#estimate();
  }

  /** The newest model of this task, and of this person once they are named. */
  #earlierModel() {
    const user = byId("user").value.trim();
    const fits = (model) => taskOf(model.paradigm) === taskOf(this.#paradigm) && (!user || model.user === user);
    return this.#paradigm && newestFirst(this.#models).find((model) => topsUp(model) && fits(model));
  }

  #offerTopUp() {
    const { live, calibration, earlier } = this.#purpose;
    const model = live && !calibration && !earlier && this.#earlierModel();
    byId("plan-earlier").hidden = !model;
    if (!model) return;
    const { paradigm, user, created } = model;
    const length = duration(topUpRounds(paradigm) * paradigm.classes.length * trialSeconds(paradigm));
    const whose = user ? `There is a model of this task for ${user}` : "There is a model of this task";
    setText(byId("plan-earlier-text"), `${whose}, from ${date(created)}. For the same person, a top-up takes ${length}.`);
  }

  #estimate() {
    if (!this.#paradigm) return;
    const had = this.#purpose.calibration?.trials ?? {};
    const trials = sum(
      this.#paradigm.classes.map(({ label }) => Math.max(0, byId("rounds").value - (had[label] ?? 0))),
    );
    const length = `${byId("plan-stop").checked ? "at most" : "about"} ${duration(trials * trialSeconds(this.#paradigm))}`;
    setText(byId("plan-length"), `${count(trials, "trial")} to record, ${length}`);
  }

  /** With no trials, a decoder needs a longer look. A user's own paradigm keeps its span: their program may show it. */
  #atOnce() {
    const { subject } = this.#plan();
    const [start, end] = this.#paradigm.task_seconds;
    if (this.#paradigms.includes(this.#paradigm)) {
      subject.paradigm = { ...this.#paradigm, task_seconds: [start, Math.max(end, start + UNCALIBRATED_SECONDS)] };
    }
    return { subject, rounds: 0, training: this.#fields.withoutTrials() };
  }

  #plan() {
    const { earlier } = this.#purpose;
    const user = earlier ? earlier.user : byId("user").value.trim();
    return {
      earlier,
      subject: { paradigm: this.#paradigm, ...(user && { user }) },
      rounds: byId("rounds").valueAsNumber,
      stopEarly: byId("plan-stop").checked,
      feedback: this.#paradigm.kind === "imagery" && byId("plan-feedback").checked,
      showFlicker: !this.#purpose.simulated || byId("plan-flicker").checked,
      files: [...byId("recordings").files],
      montage: byId("recordings-montage").value,
      channelNames: namesIn(byId("recordings-channels")),
      training: earlier ? continuing(earlier) : this.#fields.values(),
    };
  }
}
