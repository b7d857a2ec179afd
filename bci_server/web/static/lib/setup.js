// The choice of headset and model that the speller and the wheelchair share.

import { api, path } from "./api.js";
import { byId, setChoices } from "./dom.js";
import { modelName, newestFirst } from "./format.js";
import { poll } from "./shell.js";
import { wearerOf } from "./simulation.js";
import { beatsChance } from "./uses.js";

export class Setup {
  #headsets = [];
  #models = [];
  #person;

  /**
   * `suits(model)` picks the models on offer, and `first(model)` those to list first. With `choosy`, one that is no
   * better than chance is never chosen unasked. `changed()` is called when the chosen pair is another one.
   */
  constructor({ person, suits, first = () => true, choosy = false, demoModel, changed }) {
    this.#person = person;
    const asked = new URLSearchParams(location.search);
    let chosen;
    const announce = () => {
      const pair = `${this.headset?.id} ${this.model?.id}`;
      if (pair !== chosen) changed();
      chosen = pair;
    };
    for (const id of ["headset", "model"]) byId(id).addEventListener("change", announce);
    poll(async () => {
      const [headsets, models] = await Promise.all([api.get("/v1/headsets"), api.get("/v1/models")]);
      this.#headsets = headsets;
      const better = (a, b) => beatsChance(b) - beatsChance(a) || first(b) - first(a);
      this.#models = newestFirst(models.filter(suits)).sort(better);
      const headsetChoices = headsets.map(({ id, stream, state }) => [id, `${stream} (${state})`]);
      const named = (model) => modelName(model) + (beatsChance(model) ? "" : " · no better than chance");
      const modelChoices = this.#models.map((model) => [model.id, named(model)]);
      if (choosy && this.#models.length && !beatsChance(this.#models[0])) modelChoices.unshift(["", "Choose a model"]);
      setChoices(byId("headset"), headsetChoices, asked.get("headset") ?? person?.headset);
      setChoices(byId("model"), modelChoices, asked.get("model") ?? person?.models[demoModel]);
      byId("no-headset").hidden = headsets.length > 0;
      byId("no-model").hidden = !headsets.length || modelChoices.length > 0;
      byId("workspace").hidden = !this.headset || !modelChoices.length;
      announce();
    }, 3);
  }

  get headset() {
    return this.#headsets.find(({ id }) => id === byId("headset").value);
  }

  get model() {
    return this.#models.find(({ id }) => id === byId("model").value);
  }

  /** The simulated person, where the chosen headset is theirs. */
  get person() {
    return wearerOf(this.headset?.id, this.#person);
  }

  /** Have the headset run the chosen model, unless it does so already. */
  async run(mode) {
    const { headset, model } = this;
    await this.person?.autopilot(false);
    const { decoder } = await api.get(path`/v1/headsets/${headset.id}`);
    if (decoder?.model === model.id && decoder.mode === mode && !decoder.error) return;
    await api.put(path`/v1/headsets/${headset.id}/decoder`, { model: model.id, mode });
  }
}
