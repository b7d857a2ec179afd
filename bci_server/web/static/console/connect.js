// Picking a stream and a montage.

import { api } from "../lib/api.js";
import { reporting } from "../lib/dialogs.js";
import { byId, fill, h, onChange, setChoices } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { poll } from "../lib/shell.js";
import { namesIn, offerMontages } from "./montages.js";

const keyOf = ({ name, source_id, hostname }) => JSON.stringify([name, source_id, hostname]);

const isSignal = ({ sample_rate, type }) => sample_rate > 0 && !/marker/i.test(type);

const mayCarryMarkers = (stream) => !isSignal(stream) || stream.channels === 1;

export class ConnectForm {
  #form = byId("connect");
  #signals = [];
  #required = false;

  constructor({ hint, connected }) {
    byId("lsl-hint").textContent = hint ?? "";
    byId("connect-cancel").onclick = () => (this.#form.hidden = true);
    this.#form.onsubmit = reporting(async () => {
      const { id } = await api.post("/v1/headsets", this.#choice());
      this.#form.hidden = true;
      await connected(id);
    }, byId("connect-problem"));
    this.#list([]);
    byId("no-stream").hidden = true;
    poll(() => this.#form.hidden || this.#search(), 1);
  }

  open() {
    this.#form.hidden = false;
    byId("connect-cancel").focus();
  }

  /** With no headset, the form stays open. */
  require(required) {
    if (required || this.#required) this.#form.hidden = !required;
    this.#required = byId("connect-cancel").hidden = required;
  }

  async #search() {
    const [streams] = await Promise.all([api.get("/v1/streams"), offerMontages(byId("montage"))]);
    byId("no-stream").hidden = streams.some(isSignal);
    this.#list(streams.sort((a, b) => keyOf(a).localeCompare(keyOf(b))));
  }

  #list = onChange((streams) => {
    const chosen = this.#chosen();
    this.#signals = streams.filter(isSignal);
    const kept = this.#signals.find((each) => chosen && keyOf(each) === keyOf(chosen)) ?? this.#signals[0];
    const choice = (stream) => {
      const facts = [count(stream.channels, "channel"), `${stream.sample_rate} Hz`, stream.type, stream.hostname];
      return h(
        "label",
        { class: "check" },
        h("input", { type: "radio", name: "stream", value: keyOf(stream), checked: stream === kept }),
        h("span", {}, h("strong", {}, stream.name), h("small", { class: "muted" }, facts.filter(Boolean).join(" · "))),
      );
    };
    fill(byId("streams"), this.#signals.map(choice));
    const markers = new Set(streams.filter(mayCarryMarkers).map(({ name }) => name));
    setChoices(byId("marker-stream"), [["", "Default"], ...[...markers].map((name) => [name, name])]);
    byId("connect-fields").hidden = byId("connect-submit").hidden = !this.#signals.length;
  });

  #chosen() {
    const key = new FormData(this.#form).get("stream");
    return this.#signals.find((each) => keyOf(each) === key);
  }

  #choice() {
    const { name, source_id, hostname } = this.#chosen();
    const hasNamesake = this.#signals.filter((each) => each.name === name).length > 1;
    const fields = {
      stream: name,
      source_id: hasNamesake && source_id,
      hostname: hasNamesake && hostname,
      montage: byId("montage").value,
      channel_names: namesIn(byId("channel-names")),
      sample_rate: byId("true-rate").valueAsNumber,
      unit: byId("true-unit").value,
      trigger_channel: byId("trigger-channel").value.trim(),
      marker_channel: byId("marker-channel").value.trim(),
      timestamps: byId("timestamps").value,
      markers: byId("marker-stream").value,
      reference: byId("reference").value.trim(),
      marker_offset_ms: byId("marker-offset").valueAsNumber,
    };
    return Object.fromEntries(Object.entries(fields).filter(([, value]) => value));
  }
}
