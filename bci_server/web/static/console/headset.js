// The chosen headset: its state, and the live panels that its events feed.

import { api, path } from "../lib/api.js";
import { confirmed, reporting } from "../lib/dialogs.js";
import { byId, fill, h, onChange, say, setChoices, setText } from "../lib/dom.js";
import { Events } from "../lib/events.js";
import { count, sentence } from "../lib/format.js";
import { isBlank } from "../lib/uses.js";
import { DecodingPanel } from "./decoding.js";
import { Disturbances } from "./disturbances.js";
import { HeadMap } from "./headmap.js";
import { showCounters, showLatency } from "./latency.js";
import { SignalPanel } from "./signal.js";

const TOPICS = ["prediction", "decision", "latency", "quality", "signal"];
const ADVICE = {
  stalled: "Check the amplifier's power and cable.",
  lost: "Start the amplifier's connector again, and the headset comes back by itself.",
};

const showNotes = onChange((notes) => {
  fill(
    byId("notes"),
    notes.map((note) => h("li", {}, note)),
  ).hidden = !notes.length;
});

function showState({ state, detail }) {
  setText(byId("state"), state);
  byId("state").dataset.state = byId("live").dataset.state = state;
  const why = detail ? sentence(detail) : "";
  say(byId("headset-trouble"), ADVICE[state] ? `${why} ${ADVICE[state]}` : state === "connecting" && why);
}

export class HeadsetView {
  headset;
  #headsets = [];
  #models = [];
  #events;
  #listeningTo;
  #resting = false;
  #signal = new SignalPanel();
  #head = new HeadMap((name) => this.#signal.focus(name));
  #decoding;
  #disturbances;

  constructor({ person, refresh }) {
    this.#decoding = new DecodingPanel({ person, refresh });
    this.#disturbances = new Disturbances({ person, refresh });
    byId("headset").onchange = () => this.#update();
    document.addEventListener("visibilitychange", () => this.#listen());
    byId("disconnect").onclick = reporting(async () => {
      const { id, stream } = this.headset;
      const effect = "Decoding stops for every program that uses it. Models and calibrations are kept.";
      if (!(await confirmed(`Disconnect ${stream}?`, [effect], "Disconnect"))) return;
      await api.delete(path`/v1/headsets/${id}`);
      await refresh();
    });
  }

  show(headsets, models, wantedId) {
    [this.#headsets, this.#models] = [headsets, models];
    setChoices(
      byId("headset"),
      headsets.map(({ id, stream }) => [id, stream]),
    );
    if (wantedId) byId("headset").value = wantedId;
    this.#update();
  }

  run(model, mode) {
    return this.#decoding.run(model.id, mode, isBlank(model));
  }

  /** While resting nothing is drawn, which leaves every frame to the flicker. */
  rest(resting) {
    this.#resting = resting;
    this.#listen();
  }

  #update() {
    const headset = (this.headset = this.#headsets.find(({ id }) => id === byId("headset").value));
    byId("headset-bar").hidden = byId("live").hidden = !headset;
    const model = this.#models.find(({ id }) => id === headset?.decoder?.model);
    this.#disturbances.show(headset, model);
    this.#listen();
    showNotes(headset?.notes ?? []);
    if (!headset) return say(byId("headset-trouble"), null);
    const { amplifier, channels, sample_rate: rate, montage } = headset;
    const facts = [amplifier, channels.length && count(channels.length, "channel"), rate && `${rate} Hz`, montage];
    setText(byId("facts"), facts.filter(Boolean).join(" · "));
    showState(headset);
    showLatency(headset.latency_ms);
    showCounters(headset.counters);
    this.#head.place(channels);
    this.#head.show(headset.quality);
    this.#decoding.show(headset, model);
    this.#showCondition(headset);
  }

  #showCondition(condition) {
    this.#head.drop(condition.dropped_channels ?? []);
    this.#decoding.cope(condition);
  }

  #listen() {
    const id = this.#resting || document.hidden ? undefined : this.headset?.id;
    if (id === this.#listeningTo) return;
    this.#listeningTo = id;
    this.#events?.close();
    this.#signal.clear();
    if (!id) return;
    const events = (this.#events = new Events(id, TOPICS));
    events.on("status", showState);
    events.on("status", (status) => this.#showCondition(status));
    events.on("signal", (message) => this.#signal.add(message));
    events.on("quality", ({ channels }) => this.#head.show(channels));
    events.on("latency", ({ latency_ms }) => showLatency(latency_ms));
    events.on("prediction", (message) => this.#decoding.predicted(message));
    events.on("decision", (message) => this.#decoding.decided(message));
  }
}
