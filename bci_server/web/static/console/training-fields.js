// The decoder, its window and its options, as form fields.

import { api } from "../lib/api.js";
import { byId, fill, h, setChoices, setText } from "../lib/dom.js";
import { suggestedWindow } from "../lib/uses.js";

function control(name, { default: usual, choices, minimum, maximum }) {
  const offered = typeof usual === "boolean" ? ["true", "false"] : choices;
  if (!offered)
    return h("input", { name, type: "number", step: "any", min: minimum, max: maximum, placeholder: usual });
  const others = offered.filter((choice) => choice !== `${usual}`);
  return h(
    "select",
    { name },
    h("option", { value: "" }, `${usual}`),
    others.map((choice) => h("option", {}, choice)),
  );
}

export class TrainingFields {
  #decoders;
  #kind;

  constructor() {
    byId("decoder").onchange = () => this.#showOptions();
  }

  async load() {
    this.#decoders ??= await api.get("/v1/decoders");
  }

  offer(paradigm) {
    this.#kind = paradigm.kind;
    const names = this.#decoders.filter((each) => this.#fits(each)).map(({ name }) => [name, name]);
    setChoices(byId("decoder"), names, "auto");
    byId("window").value = suggestedWindow(paradigm) ?? "";
    this.#showOptions();
  }

  /** The body of a request to train. An option that was left alone is left out. */
  values() {
    const given = [...byId("options").querySelectorAll("[name]")].filter(({ value }) => value);
    const typed = ({ name, type, value }) => [name, type === "number" ? Number(value) : value];
    return { decoder: byId("decoder").value, options: Object.fromEntries(given.map(typed)), ...this.#window() };
  }

  withoutTrials() {
    return byId("decoder").value === "fbcca" ? this.values() : { decoder: "fbcca", ...this.#window() };
  }

  #window() {
    return byId("window").value ? { window_seconds: byId("window").valueAsNumber } : {};
  }

  #fits({ kind = "any" }) {
    return kind === "any" || kind === this.#kind;
  }

  #showOptions() {
    const { summary, options } = this.#decoders.find((each) => each.name === byId("decoder").value && this.#fits(each));
    const field = ([name, option]) => h("label", {}, name, control(name, option), h("small", {}, option.summary));
    setText(byId("decoder-summary"), summary);
    fill(
      byId("options"),
      Object.entries(options)
        .filter(([, option]) => this.#fits(option))
        .map(field),
    );
  }
}
