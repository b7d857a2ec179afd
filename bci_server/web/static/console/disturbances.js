// In the demo: switches that give the simulated person a bad day.

import { reporting } from "../lib/dialogs.js";
import { byId, setText } from "../lib/dom.js";

const LAG_MS = 17; // one frame of a 60 Hz monitor
const LIKELY_TO_MATTER = { ssvep: "Oz", imagery: "C3" };

export class Disturbances {
  #person;
  #electrode;

  constructor({ person, refresh }) {
    this.#person = person;
    const switches = {
      loose: (on) => ({ loose: on ? this.#electrode : null }),
      lag: (on) => ({ lag_ms: on ? LAG_MS : 0 }),
      fidgeting: (on) => ({ fidgeting: on }),
    };
    for (const [name, change] of Object.entries(switches)) {
      const box = byId(`disturb-${name}`);
      box.onchange = reporting(() => person.disturb(change(box.checked)).finally(refresh));
    }
  }

  /** `model` is the one that runs on the headset, if any. */
  show(headset, model) {
    byId("disturbances").hidden = !headset || headset.id !== this.#person?.headset;
    if (byId("disturbances").hidden) return;
    const { loose, lag_ms: lag, fidgeting } = this.#person.disturbances;
    const usual = LIKELY_TO_MATTER[model?.paradigm.kind ?? "ssvep"];
    this.#electrode = loose ?? (!model || model.channels.includes(usual) ? usual : model.channels[0]);
    setText(byId("disturb-loose-text"), `${this.#electrode} comes loose`);
    setText(byId("disturb-lag-text"), `Markers lag by ${lag || LAG_MS} ms`);
    byId("disturb-loose").checked = Boolean(loose);
    byId("disturb-lag").checked = Boolean(lag);
    byId("disturb-fidgeting").checked = Boolean(fidgeting);
  }
}
