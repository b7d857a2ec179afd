// The console: ties its parts to the server's lists and to the chosen headset.

import { api, path } from "../lib/api.js";
import { reporting } from "../lib/dialogs.js";
import { byId } from "../lib/dom.js";
import { persist, poll, startPage } from "../lib/shell.js";
import { SimulatedPerson } from "../lib/simulation.js";
import { Calibrator } from "./calibrator.js";
import { showCalibrations } from "./calibrations.js";
import { ConnectForm } from "./connect.js";
import { HeadsetView } from "./headset.js";
import { ModelList } from "./models.js";
import { RunList } from "./runs.js";

const server = await startPage();
const person = await persist(() => SimulatedPerson.of(server));

const view = new HeadsetView({ person, refresh });
const connect = new ConnectForm({ hint: server.lsl_hint, connected: (id) => refresh(id) });
const models = new ModelList({ view, refresh, topUp: (model) => calibrator.topUp(model) });
const runs = new RunList({ refresh });
const calibrator = new Calibrator({ view, models, person, refresh });
let asked = 0;
let shown = 0;

async function refresh(headsetToShow) {
  const turn = ++asked;
  const lists = ["headsets", "models", "calibrations", "recordings"].map((name) => api.get(`/v1/${name}`));
  const [headsets, modelList, calibrations, recordings] = await Promise.all([...lists, person?.refresh()]);
  if (turn < shown) return; // a later answer overtook this one
  shown = turn;
  view.show(headsets, modelList, headsetToShow);
  connect.require(!headsets.length);
  models.show(modelList);
  runs.show(recordings, view.headset);
  showCalibrations(calibrations, Boolean(view.headset), calibrator);
}

byId("add-headset").onclick = () => connect.open();
byId("calibrate").onclick = reporting(() => calibrator.calibrate());
byId("from-recordings").onclick = reporting(() => calibrator.fromRecordings());

await persist(refresh);
poll(() => calibrator.guiding || refresh(), 2);
const { calibrate, top_up: earlier } = Object.fromEntries(new URLSearchParams(location.search));
if ((calibrate || earlier) && view.headset) {
  history.replaceState(null, "", "/");
  const topUp = async () => calibrator.topUp(await api.get(path`/v1/models/${earlier}`));
  reporting(earlier ? topUp : () => calibrator.calibrate(calibrate))();
}
