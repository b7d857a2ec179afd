// The calibrations, and their recordings.

import { api, download, path } from "../lib/api.js";
import { confirmed } from "../lib/dialogs.js";
import { byId, fill, h, onChange, pill, say } from "../lib/dom.js";
import { NONE, count, date, newestFirst, paradigmName, percent, sum } from "../lib/format.js";
import { action, tableRow } from "./listing.js";

async function remove(address, what, calibrator) {
  if (!(await confirmed(`Delete ${what}?`, ["Its EEG is removed from the disk. Models are kept."], "Delete"))) return;
  await api.delete(address);
  await calibrator.refresh();
}

const unfolded = new Set(); // a list that is drawn again stays open

function recordingList({ id, recordings }, calibrator) {
  const item = (recording) => {
    const address = path`/v1/calibrations/${id}/recordings/${recording.id}`;
    return h(
      "li",
      {},
      recording.files.map((name) => action(name, () => download(address + path`/files/${name}`, name))),
      action("Delete recording", () => remove(address, "this recording", calibrator), true),
    );
  };
  if (!recordings.length) return NONE;
  const onclick = () => unfolded.delete(id) || unfolded.add(id);
  const summary = h("summary", { onclick }, count(recordings.length, "recording"));
  return h("details", { open: unfolded.has(id) }, summary, h("ul", {}, recordings.map(item)));
}

function row(calibration, hasHeadset, calibrator) {
  const { id, state, error, problem, warnings, progress } = calibration;
  const training = state === "training";
  const paused = state === "collecting" && !calibration.headset;
  return tableRow(
    [
      paradigmName(calibration.paradigm),
      calibration.user ?? NONE,
      [
        paused ? pill("paused") : pill(training ? `training ${percent(progress)}` : state, state),
        (error || problem ? [error ?? problem] : warnings).map((text) => h("p", { class: "small" }, text)),
      ],
      sum(Object.values(calibration.trials)),
      recordingList(calibration, calibrator),
      date(calibration.created),
    ],
    [
      training && action("Progress", () => calibrator.follow(id)),
      calibration.headset &&
        action("Stop recording", () => calibrator.stopRecording(id).then(() => calibrator.refresh())),
      !training && hasHeadset && action("Continue", () => calibrator.resume(calibration)),
      !training && action("Train", () => calibrator.fromRecordings(calibration)),
      action("Delete", () => remove(path`/v1/calibrations/${id}`, "this calibration", calibrator), true),
    ],
  );
}

const draw = onChange((calibrations, hasHeadset, rowOf) => {
  byId("calibrations-card").hidden = !calibrations.length;
  fill(
    byId("calibrations").tBodies[0],
    calibrations.map((each) => rowOf(each, hasHeadset)),
  );
});

export function showCalibrations(calibrations, hasHeadset, calibrator) {
  say(byId("no-trials"), calibrations.find(({ headset, problem }) => headset && problem)?.problem);
  draw(newestFirst(calibrations), hasHeadset, (...given) => row(...given, calibrator));
}
