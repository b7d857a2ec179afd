// The model so far: trained between the blocks of a calibration, to give feedback and to tell when to stop.

import { api, path } from "../lib/api.js";
import { LentDecoder } from "../lib/lent-decoder.js";
import { sleep } from "../lib/time.js";

const REFUSED = 422;

export class Coach {
  /** The newest model of these trials, or at first the one that they top up. */
  model;
  /** Those of each block so far, oldest first. */
  models = [];
  #plan;
  #address;
  #decoder;
  #awaited = false;

  /** `plan` is {id, headset, training, earlier}. */
  constructor(plan) {
    this.#plan = plan;
    this.model = plan.earlier ?? null;
    this.#address = path`/v1/calibrations/${plan.id}`;
    this.#decoder = new LentDecoder(plan.headset);
  }

  /** Train on the trials so far. Resolves to the model, or to null if they do not make one yet. */
  async review(signal) {
    await this.#decoder.run(null); // while a headset decodes, training gets only idle time, and the person is waiting
    try {
      await api.post(`${this.#address}/train`, this.#plan.training);
    } catch (error) {
      if (error.status === REFUSED) return null;
      throw error;
    }
    this.#awaited = true;
    const { state } = await this.#trained(signal);
    return state === "done" ? this.model : null;
  }

  /** Have the server record again, as training ends that. Resolves to the calibration. */
  async collect(signal) {
    const calibration = await this.#trained(signal);
    return calibration.headset ? calibration : api.put(`${this.#address}/headset`, { headset: this.#plan.headset });
  }

  /**
   * Run the model so far for feedback, and resolve to it. Otherwise run none: the person's own would take each cue for
   * a wish, and type it into their speller.
   */
  async run(forFeedback) {
    const model = forFeedback ? this.model : null;
    await this.#decoder.run(model?.id ?? null);
    return model;
  }

  /** Begin the last training, unless one of these very trials is done or under way. */
  async finish() {
    const { state } = await api.get(this.#address);
    if (state === "done" || state === "training") return;
    await api.post(`${this.#address}/train`, this.#plan.training);
  }

  /** Give the headset back, and remove the models that a later one replaces. */
  async close() {
    await this.#decoder.giveBack();
    const { state, model } = await api.get(this.#address);
    const replaced = this.models.filter(({ id }) => state === "training" || id !== model);
    await Promise.allSettled(replaced.map(({ id }) => api.delete(path`/v1/models/${id}`)));
  }

  async #trained(signal) {
    let calibration;
    while ((calibration = await api.get(this.#address)).state === "training") await sleep(0.2, signal);
    if (this.#awaited && calibration.state === "done") {
      this.model = await api.get(path`/v1/models/${calibration.model}`);
      this.models.push(this.model);
    }
    this.#awaited = false;
    return calibration;
  }
}
