// A bar that shows how well a model recognises the cued imagery, and whether it took the trial for that.

import { fill, h } from "../lib/dom.js";

const HOP_SECONDS = 0.1;

/** The label with the highest mean probability over the windows within the task span, or else in the last window. */
export function verdict(predictions, onset, { window_seconds: window, paradigm }) {
  const [start, end] = paradigm.task_seconds;
  const from = onset + Math.min(start + window, end - 2 * HOP_SECONDS);
  const totals = new Map();
  for (const { probabilities } of predictions.filter(({ time, label }) => label && time >= from && time <= onset + end))
    for (const [label, probability] of Object.entries(probabilities))
      totals.set(label, (totals.get(label) ?? 0) + probability);
  return [...totals].sort((a, b) => b[1] - a[1])[0]?.[0] ?? null;
}

/** It grows from the middle and looks the same for every class, so that the eyes tell the decoder nothing. */
export class Feedback {
  #element;
  #level = h("span", { class: "level" });
  #chance = h("span", { class: "chance" });
  #model = null;
  #trial = null;

  /** `events` must carry predictions. */
  constructor(element, events) {
    this.#element = fill(element, this.#level, this.#chance);
    this.follow(null);
    events.on("prediction", (prediction) => this.#predicted(prediction));
  }

  /** The model that runs continuously on the headset. With none, the bar is hidden. */
  follow(model) {
    this.#model = model;
    this.#element.hidden = !model;
    if (model) this.#chance.style.width = `${100 / model.paradigm.classes.length}%`;
    this.#show(0);
  }

  /** `onset` is on the server's clock. */
  begin(label, onset) {
    this.#trial = this.#model && { label, onset, predictions: [] };
  }

  /** The label that the model gave the trial: null if its signal was unusable, or no model runs. */
  end() {
    const trial = this.#trial;
    this.#trial = null;
    this.#show(0);
    return trial && verdict(trial.predictions, trial.onset, this.#model);
  }

  #predicted(prediction) {
    if (!this.#trial || prediction.time < this.#trial.onset) return;
    this.#trial.predictions.push(prediction);
    const usable = Boolean(prediction.label);
    this.#show(usable ? prediction.probabilities[this.#trial.label] : 0, prediction.label === this.#trial.label);
  }

  #show(share, leads = false) {
    this.#level.style.width = `${100 * share}%`;
    this.#element.classList.toggle("leads", leads);
    this.#element.setAttribute("aria-valuenow", Math.round(100 * share));
  }
}
