// The wheelchair page. The chair moves on the gate's messages and on nothing else.

import { api, path } from "../lib/api.js";
import { reporting, toast } from "../lib/dialogs.js";
import { byId, fill, say, setText } from "../lib/dom.js";
import { Events } from "../lib/events.js";
import { sentence } from "../lib/format.js";
import { ProbabilityBars } from "../lib/probabilities.js";
import { Setup } from "../lib/setup.js";
import { persist, startPage } from "../lib/shell.js";
import { SimulatedPerson } from "../lib/simulation.js";
import { until } from "../lib/time.js";
import { drives } from "../lib/uses.js";
import { Flicker } from "../stimulus/flicker.js";
import { Run } from "../stimulus/run.js";
import { Targets } from "../stimulus/targets.js";
import { ACTIONS, Mapping } from "./commands.js";
import { driveThroughGate } from "./gate.js";
import { RoomView } from "./room-view.js";
import { Chair } from "./room.js";
import { offerWishes } from "./wishes.js";

const FIRST_PREDICTION_SECONDS = 5;
const MOST_DROPS_A_SECOND = 6;

const server = await startPage();
const person = await persist(() => SimulatedPerson.of(server));
const setup = new Setup({ person, suits: drives, demoModel: "drive-ssvep", changed: prepare });
const bars = new ProbabilityBars(byId("probabilities"));
let chair, view, mapping, targets, repeatWish, run;

function showGate(state, reason) {
  byId("gate").dataset.state = state.toLowerCase();
  setText(byId("gate-state"), state);
  setText(byId("gate-reason"), reason ? sentence(reason) : "");
}

function prepare() {
  if (run) run.end("the headset or the model is gone");
  else showGate("Disarmed", "the chair stays still until you press Arm");
  say(byId("warning"), null);
  if (!setup.model) return;
  mapping = new Mapping(setup.model.paradigm.classes, placeTargets);
  byId("flicker-field").hidden = !setup.person || setup.model.paradigm.kind !== "ssvep";
  placeTargets();
}

function placeTargets() {
  const { paradigm } = setup.model;
  const mapped = ACTIONS.flatMap((action) => mapping.labelsFor(action));
  targets = new Targets(paradigm.classes.filter(({ label }) => mapped.includes(label)));
  for (const action of ACTIONS)
    fill(
      byId(`slot-${action}`),
      mapping.labelsFor(action).map((label) => targets.tile(label)),
    );
  repeatWish = offerWishes(setup.person, paradigm, mapping);
}

function resetRoom() {
  chair = new Chair();
  view = new RoomView(byId("room"));
  drawRoom();
}

function drawRoom() {
  chair.advance(performance.now());
  view.draw(chair);
  if (chair.goals > Number(byId("goals").textContent)) toast("Goal reached. The next one is marked.");
  setText(byId("speed"), chair.speed.toFixed(2));
  setText(byId("goals"), `${chair.goals}`);
  setText(byId("bumps"), `${chair.bumps}`);
}

function animate(signal) {
  drawRoom();
  if (!signal.aborted) requestAnimationFrame(() => animate(signal));
}

function describe({ linear, angular, artefact }) {
  if (artefact) return `standing still: ${artefact}`;
  if (angular) return `turning ${angular > 0 ? "left" : "right"}`;
  return linear ? "going forward" : "standing still until the decoder finds a command";
}

function moved(message) {
  chair.obey(message, performance.now());
  showGate(message.linear || message.angular ? "Moving" : "Armed", message.reason ?? describe(message));
  say(byId("warning"), message.warning && sentence(message.warning));
}

/** Arming waits for predictions, so that "Armed" means that the chair can move. */
async function awaitPredictions(signal) {
  const events = new Events(setup.headset.id, ["prediction"]);
  signal.addEventListener("abort", () => events.close());
  let flowing = false;
  events.on("prediction", (prediction) => {
    flowing = true;
    bars.show(prediction);
    targets.highlight("chosen", prediction.intent);
  });
  const isDown = () => events.clock.ready && events.trouble;
  await until(() => (flowing && events.clock.ready) || isDown(), setup.model.window_seconds + FIRST_PREDICTION_SECONDS, signal);
  if (isDown()) throw new Error(events.trouble);
  return events;
}

/** One dropped frame costs a little evidence. Many are a danger: at 30 frames a second, 17 Hz looks like 13 Hz. */
function flickerThroughout(thisRun, flicker) {
  let drops = [];
  const dropped = () => {
    const now = performance.now();
    drops = [...drops.filter((time) => time > now - 1000), now];
    if (drops.length > MOST_DROPS_A_SECOND) thisRun.end("the display drops too many frames to show the flicker");
  };
  thisRun.signal.addEventListener("abort", flicker.start(performance.now(), Infinity, dropped));
}

async function drive(thisRun) {
  const { signal } = thisRun;
  const commands = mapping.commands(server.drive);
  if (!Object.keys(commands).length) {
    byId("commands").open = true;
    throw new Error("no label moves the chair yet: choose some under “Headset and commands”");
  }
  const flickers = setup.model.paradigm.kind === "ssvep" && (!setup.person || byId("flicker").checked);
  const flicker = flickers ? await Flicker.prepare(targets) : null;
  if (flickers && !flicker) throw new Error("this model needs the flicker");
  signal.throwIfAborted();
  await setup.run("continuous");
  await repeatWish();
  signal.throwIfAborted();
  const events = await awaitPredictions(signal);
  driveThroughGate({ headsetId: setup.headset.id, commands, events, run: thisRun, moved });
  if (flicker) flickerThroughout(thisRun, flicker);
  animate(signal);
}

function arm() {
  const thisRun = (run = new Run());
  byId("arm").disabled = byId("settings").disabled = true;
  byId("stop").focus();
  showGate("Arming", "waiting for the decoder");
  thisRun.signal.addEventListener("abort", () => {
    run = null;
    chair.halt(performance.now());
    drawRoom();
    bars.clear();
    targets.highlight("chosen", null);
    showGate("Stopped", thisRun.signal.reason.message);
    byId("arm").disabled = byId("settings").disabled = false;
  });
  drive(thisRun).catch((error) => thisRun.end(error.message));
}

/** Also through the emergency stop, which halts whatever else this headset drives. */
function stop() {
  run?.end("you pressed Stop");
  if (setup.headset) reporting(() => api.post(path`/v1/headsets/${setup.headset.id}/stop`))();
}

// The space bar stops wherever the focus is, and never presses the button that has it.
for (const type of ["keydown", "keyup"]) {
  const onSpace = (event) => {
    if (event.key !== " ") return;
    if (type === "keydown" && !event.repeat) stop();
    if (!event.target.matches?.("input")) event.preventDefault();
  };
  addEventListener(type, onSpace, { capture: true });
}
byId("stop").onpointerdown = byId("stop").onclick = stop; // on the press, not the release
byId("arm").onclick = arm;
byId("reset").onclick = resetRoom;
resetRoom();
