// The form that plans a calibration.

import { api } from "../lib/api.js";
import { reporting } from "../lib/dialogs.js";
import { byId, say, setChoices, setText } from "../lib/dom.js";
import { count, duration, sum } from "../lib/format.js";
import { trialSeconds } from "./cues.js";
import { offerMontages } from "./montages.js";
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

async function readParadigm(file) {
  let paradigm;
  try {
    paradigm = JSON.parse(await file.text());
  } catch (error) {
    throw new Error(`${file.name} is not JSON (${error.message}). The console reads paradigms as JSON.`);
  }
  if (Array.isArray(paradigm?.classes) && Array.isArray(paradigm.task_seconds)) return paradigm;
  throw new Error(`${file.name} is no paradigm. It needs kind, task_seconds and classes.`);
}

export class PlanForm {
  #fields = new TrainingFields();
  #paradigms;
  #paradigm;
  #purpose;

  constructor() {
    byId("plan-cancel").onclick = () => byId("plan").close();
    byId("paradigm").onchange = byId("paradigm-file").onchange = reporting(() => this.#choose(), byId("plan-problem"));
    byId("rounds").oninput = () => this.#estimate();
  }

  /**
   * `purpose` is {title, live, simulated, calibration, paradigmName}. `begin(plan)` may throw, and the form stays
   * open with the reason; else it resolves to the step that follows once the form is closed.
   */
  async open(purpose, begin) {
    this.#paradigms ??= await api.get("/v1/paradigms");
    await Promise.all([this.#fields.load(), offerMontages(byId("recordings-montage"))]);
    const { title, live, calibration, paradigmName } = (this.#purpose = purpose);
    setChoices(byId("paradigm"), [...this.#paradigms.map(({ name }) => [name, name]), [FROM_FILE, "From a file…"]]);
    if (this.#paradigms.some(({ name }) => name === paradigmName)) byId("paradigm").value = paradigmName;
    setText(byId("plan-title"), title);
    setText(byId("plan-submit"), live ? "Next" : "Train");
    byId("plan-subject").hidden = Boolean(calibration);
    byId("plan-live").hidden = byId("rounds").disabled = !live;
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
    byId("at-once").onclick = submit(() => this.#atOnce());
    await reporting(() => this.#choose(), byId("plan-problem"))();
    byId("plan").showModal();
  }

  async #choose() {
    const { live, calibration, simulated } = this.#purpose;
    const fromFile = !calibration && byId("paradigm").value === FROM_FILE;
    const [file] = byId("paradigm-file").files;
    byId("paradigm-file-field").hidden = !fromFile;
    this.#paradigm = null;
    say(byId("paradigm-summary"), null);
    if (fromFile && !file) return;
    const builtIn = this.#paradigms.find(({ name }) => name === byId("paradigm").value);
    const paradigm = (this.#paradigm = calibration?.paradigm ?? builtIn ?? (await readParadigm(file)));
    const flickers = paradigm.kind === "ssvep";
    say(byId("paradigm-summary"), describe(paradigm));
    byId("at-once").hidden = !live || !flickers || Boolean(calibration);
    byId("plan-flicker-field").hidden = !simulated || !flickers;
    const fewest = calibration ? Math.min(...paradigm.classes.map(({ label }) => calibration.trials[label] ?? 0)) : 0;
    byId("rounds").value = Math.max(usualRounds(paradigm), fewest + 1);
    this.#fields.offer(paradigm);
    this.#estimate();
  }

  #estimate() {
    if (!this.#paradigm) return;
    const had = this.#purpose.calibration?.trials ?? {};
    const trials = sum(
      this.#paradigm.classes.map(({ label }) => Math.max(0, byId("rounds").value - (had[label] ?? 0))),
    );
    setText(
      byId("plan-length"),
      `${count(trials, "trial")} to record, about ${duration(trials * trialSeconds(this.#paradigm))}`,
    );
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
    const user = byId("user").value.trim();
    return {
      subject: { paradigm: this.#paradigm, ...(user && { user }) },
      rounds: byId("rounds").valueAsNumber,
      showFlicker: !this.#purpose.simulated || byId("plan-flicker").checked,
      files: [...byId("recordings").files],
      montage: byId("recordings-montage").value,
      training: this.#fields.values(),
    };
  }
}
