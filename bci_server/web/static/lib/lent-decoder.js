// A headset's decoder, borrowed for feedback and then put back as it was.

import { api, path } from "./api.js";

export class LentDecoder {
  #address;
  #before;
  #running = null;

  constructor(headsetId) {
    this.#address = path`/v1/headsets/${headsetId}`;
  }

  /** Run a model continuously. */
  async run(model) {
    if (this.#running === model) return;
    if (!this.#running) this.#before = await this.#present();
    await api.put(`${this.#address}/decoder`, { model, mode: "continuous" });
    this.#running = model;
  }

  async giveBack() {
    if (!this.#running) return;
    this.#running = null;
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
