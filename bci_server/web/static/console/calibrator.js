// The way to a model: plan, collect or upload, train, and read the report.

import { api, path } from "../lib/api.js";
import { reporting } from "../lib/dialogs.js";
import { byId, setText } from "../lib/dom.js";
import { percent, sum } from "../lib/format.js";
import { followerOf } from "../lib/simulation.js";
import { sleep } from "../lib/time.js";
import { Guide } from "./guide.js";
import { PlanForm } from "./plan.js";

export class Calibrator {
  guiding = false;
  #form = new PlanForm();
  #view;
  #models;
  #person;
  #followed;

  constructor({ view, models, person, refresh }) {
    [this.#view, this.#models, this.#person, this.refresh] = [view, models, person, refresh];
    byId("training-hide").onclick = () => byId("training").close();
    byId("training-cancel").onclick = reporting(() => api.post(path`/v1/calibrations/${this.#followed}/cancel`));
  }

  calibrate(paradigmName) {
    return this.#live({ title: "Calibrate", paradigmName });
  }

  /** A few new trials, joined to what an earlier model knows. */
  topUp(earlier) {
    return this.#live({ title: "Top up a model", earlier });
  }

  resume(calibration) {
    return this.#live({ title: "Continue the calibration", calibration });
  }

  /** Train on uploaded recordings, on the trials that `calibration` has, or on both. */
  fromRecordings(calibration) {
    const title = calibration ? "Train a model" : "Train from recordings";
    return this.#form.open({ title, calibration }, async ({ subject, files, montage, channelNames, training }) => {
      const { id } = calibration ?? (await api.post("/v1/calibrations", subject));
      const upload = new FormData();
      for (const file of files) upload.append("files", file);
      try {
        const query = new URLSearchParams(montage ? { montage } : {});
        for (const name of channelNames ?? []) query.append("channel_names", name);
        if (files.length) await api.post(path`/v1/calibrations/${id}/recordings?` + query, upload);
        if (calibration) byId("recordings").value = ""; // if training is refused, a second try must not add them again
        await this.#train(id, training);
      } catch (error) {
        if (!calibration) await api.delete(path`/v1/calibrations/${id}`); // the form still holds the files
        throw error;
      }
      return () => this.follow(id);
    });
  }

  /** Show a training's progress, and its report at the end. */
  async follow(id, note) {
    const dialog = byId("training");
    this.#followed = id;
    dialog.showModal();
    let calibration;
    try {
      for (; dialog.open; await sleep(0.3)) {
        calibration = await api.get(path`/v1/calibrations/${id}`);
        if (calibration.state !== "training") break;
        byId("training-progress").value = calibration.progress;
        setText(byId("training-stage"), [percent(calibration.progress), calibration.stage].filter(Boolean).join(" · "));
      }
      await this.refresh();
      if (!dialog.open) return;
    } finally {
      dialog.close();
    }
    if (calibration.state === "done") await this.#models.openReport(calibration.model, note);
    if (calibration.state === "failed") throw new Error(calibration.error);
  }

  stopRecording(id) {
    return api.delete(path`/v1/calibrations/${id}/headset`);
  }

  #train(id, training) {
    return api.post(path`/v1/calibrations/${id}/train`, training);
  }

  #live(purpose) {
    const headset = this.#view.headset.id;
    const person = followerOf(this.#view.headset, this.#person);
    return this.#form.open({ ...purpose, live: true, simulated: Boolean(person) }, async (plan) => {
      let id = purpose.calibration?.id;
      try {
        await person?.follow(plan.subject.paradigm);
        if (id) await api.put(path`/v1/calibrations/${id}/headset`, { headset });
        else ({ id } = await api.post("/v1/calibrations", { ...plan.subject, headset }));
        if (plan.rounds) return () => this.#guide({ ...plan, id, headset, person, isNew: !purpose.calibration });
        await this.#train(id, plan.training);
      } catch (error) {
        if (id && !purpose.calibration) await api.delete(path`/v1/calibrations/${id}`);
        await person?.release();
        throw error;
      }
      await person?.release();
      return () => this.follow(id);
    });
  }

  async #guide(plan) {
    this.#view.rest((this.guiding = true));
    const guide = new Guide(plan);
    const trained = await guide.open().finally(() => {
      this.#view.rest((this.guiding = false));
      plan.person?.release();
    });
    if (trained) return this.follow(plan.id, guide.stoppedEarly && "The guide stopped, as more trials would not help.");
    await this.stopRecording(plan.id);
    const { trials } = await api.get(path`/v1/calibrations/${plan.id}`);
    if (plan.isNew && !sum(Object.values(trials))) await api.delete(path`/v1/calibrations/${plan.id}`);
    await this.refresh();
  }
}
