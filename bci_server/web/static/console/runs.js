// Recorded runs: the switch in the headset's bar, and the list.

import { api, download, path } from "../lib/api.js";
import { confirmed, reporting } from "../lib/dialogs.js";
import { byId, fill, h, onChange, pill, setText } from "../lib/dom.js";
import { date, duration, newestFirst } from "../lib/format.js";
import { action, tableRow } from "./listing.js";

const megabytes = (bytes) => `${(bytes / 1e6).toFixed(1)} MB`;

export class RunList {
  #refresh;
  #headset;
  #cells = new Map();

  constructor({ refresh }) {
    this.#refresh = refresh;
    byId("record").onclick = reporting(async () => {
      const { id, recording } = this.#headset;
      await (recording ? api.delete : api.put)(path`/v1/headsets/${id}/recording`);
      await refresh();
    });
  }

  show(runs, headset) {
    this.#headset = headset;
    const running = runs.filter(({ state }) => state === "recording");
    const own = running.find(({ id }) => id === headset?.recording);
    setText(byId("record"), headset?.recording ? "Stop recording" : "Record");
    byId("recording").hidden = !running.length;
    setText(byId("recording"), own ? "● Recording" : "● Recording another headset");
    // What grows is written into its cell, since drawing a row again would take the keyboard's focus away.
    this.#list(newestFirst(runs).map(({ seconds, bytes, ...lasting }) => lasting));
    for (const { id, seconds, bytes } of runs) setText(this.#cells.get(id), `${duration(seconds)}, ${megabytes(bytes)}`);
  }

  #list = onChange((runs) => {
    byId("runs-card").hidden = !runs.length;
    this.#cells = new Map(runs.map(({ id }) => [id, h("span")]));
    fill(
      byId("runs").tBodies[0],
      runs.map((run) => this.#row(run)),
    );
  });

  #row({ id, stream, state, error, created }) {
    const status = [pill(state === "failed" ? "cut short" : state, state), error && h("p", { class: "small" }, error)];
    return tableRow(
      [stream, status, this.#cells.get(id), date(created)],
      [
        action("Download", () => download(path`/v1/recordings/${id}/file`, `${id}.xdf`)),
        state !== "recording" && action("Delete", () => this.#delete(id), true),
      ],
    );
  }

  async #delete(id) {
    if (!(await confirmed("Delete this recording?", ["Its EEG is removed from the disk."], "Delete"))) return;
    await api.delete(path`/v1/recordings/${id}`);
    await this.#refresh();
  }
}
