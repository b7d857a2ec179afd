// The models, and each one's report.

import { api, download, path, request } from "../lib/api.js";
import { confirmed, reporting, toast } from "../lib/dialogs.js";
import { button, byId, fill, h, onChange, pill, say } from "../lib/dom.js";
import { NONE, count, date, fixed, modelName, newestFirst, paradigmName, percent } from "../lib/format.js";
import { drives, practises, spells, topsUp, usualMode } from "../lib/uses.js";
import { action, tableRow } from "./listing.js";

export class ModelList {
  #view;
  #refresh;
  #topUp;
  #reported;

  constructor({ view, refresh, topUp }) {
    [this.#view, this.#refresh, this.#topUp] = [view, refresh, topUp];
    const picker = byId("import-file");
    byId("import").onclick = () => picker.click();
    byId("report-close").onclick = () => byId("report").close();
    picker.onchange = reporting(async () => {
      const [file] = picker.files;
      picker.value = "";
      await api.post("/v1/models", file);
      toast(`Imported ${file.name}.`);
      await refresh();
    });
  }

  show(models) {
    const { headset } = this.#view;
    this.#list(newestFirst(models), Boolean(headset), headset?.decoder?.model);
  }

  async openReport(id, note) {
    const model = await api.get(path`/v1/models/${id}`);
    const frame = byId("report-frame");
    this.#reported = id;
    byId("report-title").textContent = modelName(model);
    fill(byId("report-actions"), this.#view.headset && this.#nextSteps(model));
    say(byId("report-state"), "Drawing the report…");
    frame.hidden = true;
    byId("report").showModal();
    if (note) toast(note);
    try {
      const srcdoc = await (await request("GET", path`/v1/models/${id}/report`)).text();
      if (this.#reported !== id) return; // another report has been opened since
      Object.assign(frame, { srcdoc, hidden: false });
      say(byId("report-state"), null);
    } catch (error) {
      say(byId("report-state"), error.message);
    }
  }

  #nextSteps(model) {
    const query = new URLSearchParams({ model: model.id, headset: this.#view.headset.id });
    const link = (page, text) => h("a", { class: "button primary", href: `${page}?${query}` }, text);
    const run = reporting(async () => {
      await this.#view.run(model, usualMode(model));
      byId("report").close();
    });
    return [
      spells(model) && link("/speller", "Spell with it"),
      drives(model) && link("/wheelchair", "Drive with it"),
      practises(model) && link("/practice", "Practise with it"),
      button("Run it here", run),
    ];
  }

  #list = onChange((models, hasHeadset, runningId) => {
    byId("no-models").hidden = models.length > 0;
    byId("models").hidden = !models.length;
    fill(
      byId("models").tBodies[0],
      models.map((model) => this.#row(model, hasHeadset, model.id === runningId)),
    );
  });

  #row(model, hasHeadset, running) {
    const { id, paradigm, scores = {} } = model;
    const chance = h("span", { class: "muted small" }, ` chance ${Number((100 * scores.chance).toFixed(1))}%`);
    const accuracy = scores.accuracy == null ? "not measured" : [percent(scores.accuracy), chance];
    const decoder = `${model.decoder}, ${fixed(model.window_seconds, 1)}\u00a0s`;
    const learned = model.learned_trials > 0 && `learned from ${count(model.learned_trials, "trial")}`;
    return tableRow(
      [
        paradigmName(paradigm),
        model.user ?? NONE,
        [decoder, learned && h("p", { class: "muted small" }, learned)],
        accuracy,
        fixed(scores.itr_bits_per_minute, 0),
        date(model.created),
      ],
      [
        running ? pill("running", "done") : hasHeadset && action("Run", () => this.#view.run(model, usualMode(model))),
        hasHeadset && topsUp(model) && action("Top up", () => this.#topUp(model)),
        action("Report", () => this.openReport(id)),
        action("Export", () => download(path`/v1/models/${id}/file`, `${id}.bci`)),
        action("Delete", () => this.#delete(model), true),
      ],
    );
  }

  async #delete(model) {
    if (!(await confirmed("Delete this model?", [modelName(model), "This cannot be undone."], "Delete"))) return;
    await api.delete(path`/v1/models/${model.id}`);
    await this.#refresh();
  }
}
