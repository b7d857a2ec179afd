// A simulated person. A wish goes to them alone, and comes back only as what the decoder finds in the EEG.

import { api, path } from "./api.js";

export class SimulatedPerson {
  /** Null, unless the server is the demo. */
  static async of(server) {
    return server.simulation ? new SimulatedPerson().refresh() : null;
  }

  async refresh() {
    const { headset, models, autopilot, disturbances = {} } = await api.get("/v1/simulation");
    return Object.assign(this, { headset, models, spelling: autopilot, disturbances });
  }

  /** A null label is rest. Without `timing` ({onset, seconds}) it holds from now until the next wish. */
  attend(paradigm, label, timing = {}) {
    return api.post("/v1/simulation/attend", { paradigm, label, ...timing });
  }

  /** Any of {loose, lag_ms, fidgeting}. */
  disturb(changes) {
    return api.put("/v1/simulation/disturbances", changes);
  }

  /** Stop doing anything unasked, as cues are about to come. */
  follow() {
    return this.autopilot(false);
  }

  /** They stay idle: the autopilot would put its own model on the headset. */
  release() {}

  autopilot(on) {
    return api.put("/v1/simulation/autopilot", { on });
  }
}

/** The simulated person, if it is they who wear this headset. */
export const wearerOf = (headsetId, person) => (person?.headset === headsetId ? person : null);

/** The person whom `bci-server simulate` plays, in a program of their own. */
class DistantPerson {
  #address;

  constructor(headsetId) {
    this.#address = path`/v1/headsets/${headsetId}/cues`;
  }

  attend(paradigm, label, timing = {}) {
    return api.post(this.#address, { paradigm, label, ...timing });
  }

  follow(paradigm) {
    return this.attend(paradigm, null);
  }

  release() {
    return api.delete(this.#address).catch(() => {}); // the headset may be gone
  }
}

/** Whoever simulated wears this headset and follows cues, or null for a real person. */
export const followerOf = (headset, person) =>
  wearerOf(headset.id, person) ?? (headset.source_id?.startsWith("simulated-") ? new DistantPerson(headset.id) : null);
