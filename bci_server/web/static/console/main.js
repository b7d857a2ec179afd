// The console: ties its parts to the server's lists and to the chosen headset.

import { api } from "../lib/api.js";
import { reporting } from "../lib/dialogs.js";
import { byId } from "../lib/dom.js";
import { persist, poll, startPage } from "../lib/shell.js";
import { SimulatedPerson } from "../lib/simulation.js";
import { Calibrator } from "./calibrator.js";
import { showCalibrations } from "./calibrations.js";
import { ConnectForm } from "./connect.js";
import { HeadsetView } from "./headset.js";
import { ModelList } from "./models.js";

const server = await startPage();
const person = await persist(() => SimulatedPerson.of(server));

const view = new HeadsetView({ person, refresh });
const connect = new ConnectForm({ hint: server.lsl_hint, connected: (id) => refresh(id) });
const models = new ModelList({ view, refresh });
const calibrator = new Calibrator({ view, models, person, refresh });
let asked = 0;
let shown = 0;

async function refresh(headsetToShow) {
  const turn = ++asked;
  const lists = ["headsets", "models", "calibrations"].map((name) => api.get(`/v1/${name}`));
  const [headsets, modelList, calibrations] = await Promise.all([...lists, person?.refresh()]);
  if (turn < shown) return; // a later answer overtook this one
  shown = turn;
  view.show(headsets, modelList, headsetToShow);
  connect.require(!headsets.length);
  models.show(modelList);
  showCalibrations(calibrations, Boolean(view.headset), calibrator);
}

byId("add-headset").onclick = () => connect.open();
byId("calibrate").onclick = reporting(() => calibrator.calibrate());
byId("from-recordings").onclick = reporting(() => calibrator.fromRecordings());

await persist(refresh);
poll(() => calibrator.guiding || refresh(), 2);
const paradigm = new URLSearchParams(location.search).get("calibrate");
if (paradigm && view.headset) {
  history.replaceState(null, "", "/");
  reporting(() => calibrator.calibrate(paradigm))();
}
