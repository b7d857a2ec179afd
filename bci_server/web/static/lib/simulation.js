// The demo's simulated person. A wish goes to them alone, and comes back only as what the decoder finds in the EEG.

import { api } from "./api.js";

export class SimulatedPerson {
  /** Null, unless the server is the demo. */
  static async of(server) {
    return server.simulation ? new SimulatedPerson().refresh() : null;
  }

  async refresh() {
    const { headset, models, autopilot } = await api.get("/v1/simulation");
    return Object.assign(this, { headset, models, spelling: autopilot });
  }

  /** A null label is rest. Without `timing` ({onset, seconds}) it holds from now until the next wish. */
  attend(paradigm, label, timing = {}) {
    return api.post("/v1/simulation/attend", { paradigm, label, ...timing });
  }

  autopilot(on) {
    return api.put("/v1/simulation/autopilot", { on });
  }
}

/** The simulated person, if it is they who wear this headset. */
export const wearerOf = (headsetId, person) => (person?.headset === headsetId ? person : null);
