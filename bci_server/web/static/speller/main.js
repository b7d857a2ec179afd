// The speller's page. The server's speller decides everything; this presents the trials and draws what it is sent.

import { api } from "../lib/api.js";
import { reporting } from "../lib/dialogs.js";
import { byId, say, setChoices, setText } from "../lib/dom.js";
import { sentence } from "../lib/format.js";
import { Setup } from "../lib/setup.js";
import { persist, startPage } from "../lib/shell.js";
import { SimulatedPerson, wearerOf } from "../lib/simulation.js";
import { sleep } from "../lib/time.js";
import { hasKeysEnough, isKeyboard } from "../lib/uses.js";
import { Flicker } from "../stimulus/flicker.js";
import { Copying, Score } from "./copying.js";
import { Library } from "./library.js";
import { Link } from "./link.js";
import { copy } from "./output.js";
import { dropPlan, interruptedPlan, keepPlan } from "./plan.js";
import { Trials } from "./trials.js";
import { View } from "./view.js";

const SETTINGS = "bci-speller-settings";
const KEPT_FIELDS = ["user", "pause", "sleep-after"];
const SYMBOLS = "0123456789.,?!:;'-\"()@/&%+=#€$ ";
const HIDDEN = "the page is hidden";
const RETRY_SECONDS = 1;
const STUCK_SECONDS = 45; // longer than the server waits to call for a bad signal, since it can name the electrode

const view = new View();
let link;
let run; // an AbortController, from Start until Stop
let health; // of the run: {workedAt, fault, isStuck, isAnswered}

const server = await startPage();
const person = await persist(() => SimulatedPerson.of(server));
const languages = await persist(() => api.get("/v1/languages"));
const chosenUser = () => byId("user").value.trim() || "me";
const library = new Library({ user: chosenUser, isDemo: Boolean(person), loaded: showRecord });
const setup = new Setup({
  person,
  suits: hasKeysEnough,
  first: (model) => isKeyboard(model.paradigm),
  choosy: true,
  demoModel: "speller-40",
  changed: prepare,
});

function showRecord(record) {
  if (!run) byId("language").value = record.language;
  view.showRecord(record);
}

function listenTo(headsetId) {
  if (link?.headsetId === headsetId) return;
  link?.close();
  view.showState(null);
  link = new Link(headsetId, {
    speller: (message) => view.showState(message),
    said: (message) => view.showSaid(message),
    speller_ended: ({ reason }) => {
      view.showState(null);
      if (run?.isSpelling) stop(reason);
    },
  });
}

function prepare() {
  if (run || !setup.headset) return;
  listenTo(setup.headset.id);
  view.useModel(setup.model);
  byId("flicker-field").hidden = !setup.person || setup.model?.paradigm.kind !== "ssvep";
  setText(byId("phrase-name"), setup.person ? "The simulated person wants to spell" : "Phrase to copy (optional)");
  if (setup.person) view.tell("Only the simulated person is told the phrase.");
  else if (setup.model?.paradigm.kind === "imagery") view.tell("While the keys are framed, imagine your key's movement.");
  else view.tell("Press Start. Look at the key that holds your letter or word, or look away to rest.");
}

/** What the carer has chosen. */
function readPlan() {
  const { headset, model } = setup;
  if (!model) throw new Error("Choose a model. Those listed are no better than chance, so calibrate again if you can.");
  const pause = Number(byId("pause").value);
  const trialSeconds = pause + model.paradigm.task_seconds[0] + model.window_seconds;
  return {
    headset: headset.id,
    stream: headset.stream,
    model: model.id,
    description: model,
    user: chosenUser(),
    language: byId("language").value,
    learn: byId("learn").checked,
    pause,
    sleepAfter: Math.max(4, Math.round(Number(byId("sleep-after").value) / trialSeconds)),
    flickers: model.paradigm.kind === "ssvep" && (!setup.person || byId("flicker").checked),
  };
}

/** The phrase to copy, or null in free spelling. */
function readPhrase() {
  const phrase = byId("phrase").value.normalize("NFC").replaceAll("’", "'").trim().replace(/\s+/g, " ");
  const { letters } = languages.find(({ code }) => code === byId("language").value);
  const lacking = [...new Set(phrase.toLowerCase())].filter((character) => !(letters + SYMBOLS).includes(character));
  if (lacking.length) throw new Error(`This language's keyboard has no ${lacking.join(" ")}. Change the phrase.`);
  if (!phrase && setup.person) throw new Error("Type a phrase for the simulated person to spell.");
  return phrase || null;
}

/** Find the plan's headset, which may have come back under another id, and put the speller on it. */
async function connect(plan) {
  const headsets = await api.get("/v1/headsets");
  const found = headsets.find(({ id }) => id === plan.headset) ?? headsets.find(({ stream }) => stream === plan.stream);
  if (!found) throw new Error(`the headset ${plan.stream} is not connected`);
  listenTo(found.id);
  await wearerOf(found.id, person)?.autopilot(false);
  const headset = await link.ensure(plan);
  view.showState(link.state);
  return headset;
}

function describe({ asleep, void: why, chosen, label }) {
  if (why) return sentence(`Void trial: ${why}`);
  if (asleep) return "Asleep. To wake it, follow the key that says so from side to side.";
  if (chosen) return `Chosen: ${chosen.caption}`;
  return label ? "Not sure yet. Look at the same choice again." : "Resting.";
}

/** Until the phrase is complete. Throws at any trouble, and can be called again. */
async function spell(plan, model, flicker, progress) {
  const { signal } = run;
  const headset = await connect(plan);
  await link.events.ready(signal);
  const wearer = wearerOf(headset.id, person);
  const trials = new Trials({ link, headset, model, keyboard: view.keyboard, flicker, person: wearer, signal });
  if (plan.phrase && !plan.copyFrom) keepPlan(Object.assign(plan, { copyFrom: { ...link.state, keys: null } }));
  const copying = plan.phrase && new Copying(plan.copyFrom, plan.phrase);
  const display = flicker ? ` Display ${Math.round(flicker.rate)} Hz.` : "";
  view.tell(`Spelling.${display}`);
  run.isSpelling = true;
  while (!copying || !copying.isDone(link.state)) {
    const [before, began] = [link.state, performance.now()];
    if (document.hidden) throw new Error(HIDDEN);
    if (before.user !== plan.user.normalize("NFC")) throw new Error("the headset has another speller");
    const wanted = copying ? copying.keysTowards(before) : null;
    view.keyboard.highlight("cued", wanted?.[0]);
    const outcome = await trials.next(plan.pause, wanted?.[0]);
    progress.count(before, outcome, wanted, (performance.now() - began) / 1000);
    view.keyboard.highlight("chosen", outcome.label);
    view.showScore(progress);
    view.tell(describe(outcome) + display);
    health = outcome.void ? { ...health, fault: outcome.void } : { workedAt: performance.now() };
  }
}

/** The server calls the carer for a bad signal. It cannot for a fault of the display, or for its own absence. */
function callIfStuck() {
  if (link?.state?.trouble && link.events.status) health.workedAt = performance.now();
  health.isStuck = !health.isAnswered && performance.now() - health.workedAt > 1000 * STUCK_SECONDS;
  view.showStuck(health.isStuck ? (document.hidden ? HIDDEN : (health.fault ?? "no trial ends")) : null);
}

/** Nothing but Stop ends this. */
async function keepSpelling(plan, model, flicker) {
  const [{ signal }, score] = [run, new Score()];
  health = { workedAt: performance.now() };
  const watching = setInterval(callIfStuck, 1000);
  signal.addEventListener("abort", () => clearInterval(watching));
  for (;;) {
    try {
      return await spell(plan, model, flicker, score);
    } catch (error) {
      signal.throwIfAborted();
      run.isSpelling = false;
      health.fault = error.message;
      view.tell(`${sentence(error.message)} Trying again…`);
      await sleep(RETRY_SECONDS, signal);
    }
  }
}

/** So that the form is as the carer left it, after a reload and on the next day. */
function keepSettings({ headset, model }) {
  history.replaceState(null, "", `?${new URLSearchParams({ headset, model })}`);
  const values = Object.fromEntries(KEPT_FIELDS.map((id) => [id, byId(id).value]));
  if (!person) localStorage.setItem(SETTINGS, JSON.stringify(values));
}

async function start(plan, isResumed) {
  const { signal } = (run = new AbortController());
  view.showRunning(true);
  view.tell("Starting…");
  try {
    const { description: model } = plan;
    view.useModel(model);
    const flicker = plan.flickers ? await Flicker.prepare(view.keyboard, isResumed) : null;
    signal.throwIfAborted();
    if (plan.flickers && !flicker) return view.tell("Not started.");
    if (!isResumed) {
      await library.takeOverWords();
      await connect(plan); // the carer is here now, and should hear of a refusal
      signal.throwIfAborted();
      keepPlan(plan);
      keepSettings(plan);
    }
    await keepSpelling(plan, model, flicker);
    view.tell("The phrase is complete.");
  } catch (error) {
    view.tell(signal.aborted ? `Stopped: ${signal.reason.message}.` : "Stopped.");
    if (!signal.aborted) throw error;
  } finally {
    stop("the run is over");
    run = null;
    view.showStuck(null);
    view.showRunning(false);
    if (link?.state?.user === plan.user.normalize("NFC")) await link.endSpeller().catch(() => {});
  }
}

function stop(reason) {
  dropPlan();
  run?.abort(new Error(reason));
}

/** Between runs there is no speller, so one is started for the command. */
async function byHand(command) {
  if (link.state) return link.command(command);
  await connect(readPlan());
  await link.command(command);
  if (!run) await link.endSpeller();
}

const begin = reporting(() => start({ ...readPlan(), phrase: readPhrase() }, false), byId("problem"));
byId("controls").onsubmit = (event) => {
  event.preventDefault();
  if (run) stop("you pressed Stop");
  else begin();
};
const escape = (event) => {
  if (event.key !== "Escape" || !run) return;
  if (!event.target.closest?.("[role=alertdialog]")) event.preventDefault(); // a question still closes
  stop("Escape was pressed");
};
addEventListener("keydown", escape, { capture: true });
// The browser may keep a page that was left, and bring it back as it was.
addEventListener("pageshow", ({ persisted }) => persisted && stop("the page was left"));
for (const command of ["speak", "undo", "clear"]) byId(command).onclick = reporting(() => byHand(command));
byId("answer").onclick = reporting(async () => {
  if (health?.isStuck) health.isAnswered = true; // one alarm for each trouble
  view.showStuck(null);
  if (link.state?.calling) await link.command("answer");
});
byId("copy").onclick = () => copy(byId("page-of-text"));
byId("phrase").oninput = () => say(byId("problem"), null);
byId("user").onchange = reporting(() => library.load());

setChoices(
  byId("language"),
  languages.map(({ code, name }) => [code, name]),
);
const demoSettings = { user: "simulated person", phrase: "Hello world", pause: "0.5" };
const settings = person ? demoSettings : JSON.parse(localStorage.getItem(SETTINGS) ?? '{"user": "me"}');
for (const [id, value] of Object.entries(settings)) byId(id).value = value;
reporting(() => library.load())();
const interrupted = interruptedPlan();
if (interrupted) {
  byId("language").value = interrupted.language;
  reporting(() => start(interrupted, true), byId("problem"))();
}
