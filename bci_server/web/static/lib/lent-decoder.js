// A headset's decoder, borrowed for feedback and then put back as it was.

import { api, path } from "./api.js";

export class LentDecoder {
  #address;
  #before;
  #isLent = false;
  #running;

  constructor(headsetId) {
    this.#address = path`/v1/headsets/${headsetId}`;
  }

  /** Run a model continuously, or with null, none. */
  async run(model) {
    if (this.#isLent && this.#running === model) return;
    if (!this.#isLent) this.#before = await this.#present();
    const decoder = `${this.#address}/decoder`;
    await (model ? api.put(decoder, { model, mode: "continuous" }) : api.delete(decoder));
    [this.#isLent, this.#running] = [true, model];
  }

  async giveBack() {
    if (!this.#isLent) return;
    this.#isLent = false;
    const stop = () => api.delete(`${this.#address}/decoder`).catch(() => {}); // the headset may be gone
    await (this.#before ? api.put(`${this.#address}/decoder`, this.#before).catch(stop) : stop());
  }

  /** The request that would start the present decoder again. What it has learned is saved, or it would be lost. */
  async #present() {
    const { decoder, learned } = await api.get(this.#address);
    if (!decoder) return null;
    const { model, mode, hop_seconds, learn } = decoder;
    if (!learned || decoder.error) return { model, mode, hop_seconds, learn };
    return { model: (await api.post(`${this.#address}/decoder/save`)).id, mode, hop_seconds, learn };
  }
}
