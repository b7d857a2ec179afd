// The practice page: cued imagery with feedback from a model that stays as it is.

import { briefing, schedule, trialSeconds } from "../console/cues.js";
import { confirmed, reporting } from "../lib/dialogs.js";
import { byId, setText } from "../lib/dom.js";
import { Events } from "../lib/events.js";
import { duration } from "../lib/format.js";
import { LentDecoder } from "../lib/lent-decoder.js";
import { Setup } from "../lib/setup.js";
import { persist, startPage } from "../lib/shell.js";
import { SimulatedPerson, followerOf } from "../lib/simulation.js";
import { practises, topsUp } from "../lib/uses.js";
import { presentCued } from "../stimulus/cued.js";
import { Feedback } from "../stimulus/feedback.js";
import { Run } from "../stimulus/run.js";
import { faceOf } from "../stimulus/targets.js";
import { Presenter } from "../stimulus/trial.js";
import { forget, remember } from "./history.js";
import { showProgress } from "./progress.js";

const server = await startPage();
const demoPerson = await persist(() => SimulatedPerson.of(server));
const setup = new Setup({ person: demoPerson, suits: practises, demoModel: "drive-imagery", changed: show });

function show() {
  const { model } = setup;
  if (!model) return;
  const { paradigm } = model;
  const bar = "A bar under the cue grows as the model recognises it. Try different ways, and keep what makes it grow.";
  setText(byId("briefing"), `${briefing(paradigm)} ${bar}`);
  const seconds = byId("rounds").value * paradigm.classes.length * trialSeconds(paradigm);
  setText(byId("length"), `About ${duration(seconds)}`);
  Object.assign(byId("top-up"), { href: `/?${new URLSearchParams({ top_up: model.id })}`, hidden: !topsUp(model) });
  showProgress(model);
}

function cue(label, text) {
  setText(byId("instruction"), text);
  setText(byId("cue"), label === null ? "·" : faceOf(label));
}

/** Resolves to each trial's cued label and the model's. A void trial is cued again. */
async function trialsOf(parts, rounds) {
  const queue = schedule(parts.paradigm.classes, {}, rounds);
  const [total, trials] = [queue.length, []];
  while (queue.length) {
    const right = trials.filter(([cued, given]) => cued === given).length;
    setText(byId("tally"), `${right} right of ${trials.length} · ${queue.length} to go`);
    byId("run-progress").value = trials.length / total;
    const cued = queue.shift();
    const { result, voided } = await presentCued(parts, cued);
    if (voided) queue.push(cued);
    else trials.push([cued.label, result]);
  }
  return trials;
}

async function practise() {
  if (!byId("rounds").reportValidity()) return;
  const { headset, model } = setup;
  const { paradigm } = model;
  const person = followerOf(headset, demoPerson);
  const [run, decoder, events] = [new Run(), new LentDecoder(headset.id), new Events(headset.id, ["prediction"])];
  const feedback = new Feedback(byId("feedback"), events);
  byId("stop").onclick = byId("stage").onclose = () => run.end("you stopped, so this run does not count");
  try {
    cue(null, "Get ready");
    setText(byId("tally"), "");
    byId("stage").showModal();
    await person?.follow(paradigm);
    await decoder.run(model.id);
    feedback.follow(model);
    const presenter = new Presenter({ events, paradigm, flicker: null, person, signal: run.signal });
    const trials = await trialsOf({ presenter, paradigm, cue, feedback }, byId("rounds").valueAsNumber);
    if (trials.every(([, given]) => given === null))
      throw new Error("The signal was unusable in every trial. Check the electrodes in the console.");
    remember(model, trials);
  } finally {
    run.end("the run is over");
    events.close();
    await Promise.all([decoder.giveBack(), person?.release()]);
    byId("stage").close();
    show();
  }
}

byId("rounds").oninput = show;
byId("start").onclick = reporting(practise, byId("problem"));
byId("forget").onclick = reporting(async () => {
  if (await confirmed("Forget these runs?", ["This cannot be undone."], "Forget")) forget(setup.model);
  show();
});
