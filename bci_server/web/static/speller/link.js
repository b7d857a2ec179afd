// The speller on a headset: its messages, and putting it there.

import { api, path } from "../lib/api.js";
import { Events } from "../lib/events.js";

export class Link {
  /** The newest `speller` message, or null while the headset has no speller. */
  state = null;

  /** `hear` has a function for each type of message on the topic. */
  constructor(headsetId, hear) {
    this.headsetId = headsetId;
    this.events = new Events(headsetId, ["speller", "decision"]);
    this.events.on("speller", (message) => (this.state = message));
    this.events.on("speller_ended", () => (this.state = null));
    for (const [type, handle] of Object.entries(hear)) this.events.on(type, handle);
  }

  /** Have the headset run the plan's model and speller. Whatever runs already is left alone. */
  async ensure(plan) {
    const { model, user, language, sleepAfter } = plan;
    const headset = await api.get(path`/v1/headsets/${this.headsetId}`);
    const { decoder } = headset;
    const isRight = decoder?.model === model && decoder.mode === "early" && Boolean(decoder.learn) === plan.learn;
    const decode = (more) => api.put(path`/v1/headsets/${this.headsetId}/decoder`, { model, mode: "early", ...more });
    if (!isRight || decoder.error) {
      await decode(plan.learn && { learn: true }).catch(async (error) => {
        if (!plan.learn || error.status !== 422) throw error;
        await decode();
        plan.learn = false; // this model has nothing to learn
      });
    }
    const request = { user, language, sleep_after: sleepAfter };
    this.state = await api.put(path`/v1/headsets/${this.headsetId}/speller`, request);
    return headset;
  }

  command(command) {
    return api.post(path`/v1/headsets/${this.headsetId}/speller/commands`, { command });
  }

  endSpeller() {
    return api.delete(path`/v1/headsets/${this.headsetId}/speller`);
  }

  close() {
    this.events.close();
  }
}
