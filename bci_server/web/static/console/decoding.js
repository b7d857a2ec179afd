// The running model: its mode, its probabilities and its decisions.

import { api, path } from "../lib/api.js";
import { reporting, toast } from "../lib/dialogs.js";
import { byId, fill, h, onChange, say, setChoices, setText } from "../lib/dom.js";
import { NONE, modelName, percent, sentence } from "../lib/format.js";
import { ProbabilityBars } from "../lib/probabilities.js";
import { wearerOf } from "../lib/simulation.js";
import { conditionLines, showCondition } from "./condition.js";

const DECISIONS_KEPT = 24;

export class DecodingPanel {
  #bars = new ProbabilityBars(byId("probabilities"));
  #headset;
  #learned = 0;
  #person;
  #refresh;

  constructor({ person, refresh }) {
    [this.#person, this.#refresh] = [person, refresh];
    const acting = (action) => reporting(() => action().finally(refresh));
    byId("mode").onchange = byId("learn").onchange = acting(() => this.#change());
    byId("save-learned").onclick = acting(() => this.#save());
    byId("autopilot").onclick = acting(() => person.autopilot(true));
    byId("stop-decoder").onclick = acting(async () => {
      await this.#wearer?.autopilot(false);
      await api.delete(this.#address("decoder"));
    });
    byId("outlet").onchange = acting(() =>
      byId("outlet").checked ? api.put(this.#address("outlet"), {}) : api.delete(this.#address("outlet")),
    );
  }

  async run(model, mode, learn = false) {
    if (model !== this.#headset.decoder?.model || mode === "continuous") await this.#wearer?.autopilot(false);
    await api.put(this.#address("decoder"), { model, mode, learn });
    await this.#refresh();
  }

  /** `condition` is the headset, or a status message of its. */
  cope(condition) {
    const { decoder } = this.#headset;
    this.#learned = decoder?.learn ? condition.learned : 0;
    byId("save-learned").hidden = !this.#learned;
    showCondition(decoder ? conditionLines(condition, decoder) : []);
  }

  show(headset, model) {
    this.#headset = headset;
    const { decoder, outlet } = headset;
    byId("no-decoder").hidden = Boolean(decoder);
    byId("decoding").hidden = byId("stop-decoder").hidden = !decoder;
    byId("outlet").checked = Boolean(outlet);
    setText(
      byId("outlet-text"),
      outlet ? `Decisions go out on LSL as “${outlet}”` : "Publish decisions as LSL markers",
    );
    byId("autopilot").hidden = !this.#wearer || this.#wearer.spelling;
    if (!decoder) return this.#begin(null);
    setText(byId("running"), model ? modelName(model) : decoder.model);
    setChoices(
      byId("mode"),
      (model?.modes ?? [decoder.mode]).map((mode) => [mode, `Mode ${mode}`]),
    );
    byId("mode").value = decoder.mode;
    byId("learn").checked = Boolean(decoder.learn);
    this.#begin(decoder, headset.id);
  }

  predicted(prediction) {
    this.#bars.show(prediction);
    const { unusable, artefact } = prediction;
    const note = unusable ? `The signal is unusable: ${unusable}` : artefact && `No command just now: ${artefact}`;
    say(byId("decoding-note"), note && sentence(note));
    if (this.#headset.decoder?.mode === "continuous")
      this.#headline(prediction.intent, prediction.intent ? "intent" : "no intent");
  }

  decided({ label, confidence, seconds, reason }) {
    say(byId("decoding-note"), reason && sentence(`No decision: ${reason}`));
    if (label === null) return;
    this.#headline(label, `${percent(confidence)} in ${seconds.toFixed(2)} s`);
    byId("decisions").prepend(h("li", {}, label));
    if (byId("decisions").children.length > DECISIONS_KEPT) byId("decisions").lastChild.remove();
  }

  /** Another mode starts the model afresh, so what it has learned is saved first, and that model goes on. */
  async #change() {
    const [mode, learn] = [byId("mode").value, byId("learn").checked];
    const { model, hop_seconds } = this.#headset.decoder;
    if (mode === "continuous") await this.#wearer?.autopilot(false);
    const next = this.#learned ? await this.#save() : model;
    await api.put(this.#address("decoder"), { model: next, mode, hop_seconds, learn });
  }

  async #save() {
    const { id } = await api.post(this.#address("decoder/save"));
    toast("What it has learned is saved, as a new model in the list.");
    return id;
  }

  get #wearer() {
    return wearerOf(this.#headset.id, this.#person);
  }

  #address(part) {
    return path`/v1/headsets/${this.#headset.id}/${part}`;
  }

  #headline(label, detail) {
    setText(byId("decision"), label ?? NONE);
    byId("decision").classList.toggle("word", label?.length > 2);
    setText(byId("decision-detail"), detail);
  }

  #begin = onChange((decoder) => {
    this.#bars.clear();
    fill(byId("decisions"));
    this.#headline(null, decoder?.mode === "continuous" ? "filling the window" : "waiting for a marker");
    say(byId("decoding-note"), decoder?.error && sentence(decoder.error));
  });
}
