// The speller.

import { api, path } from "../lib/api.js";
import { reporting } from "../lib/dialogs.js";
import { byId, say, setText } from "../lib/dom.js";
import { Events } from "../lib/events.js";
import { fixed, percent, sentence } from "../lib/format.js";
import { Setup } from "../lib/setup.js";
import { persist, startPage } from "../lib/shell.js";
import { SimulatedPerson } from "../lib/simulation.js";
import { isKeyboard } from "../lib/uses.js";
import { Flicker } from "../stimulus/flicker.js";
import { Run } from "../stimulus/run.js";
import { Targets } from "../stimulus/targets.js";
import { Presenter } from "../stimulus/trial.js";
import { copy, speak } from "./output.js";
import { Score } from "./score.js";
import { select } from "./selection.js";
import { COMPLETION_KEYS, SpelledText, plain } from "./text.js";
import { Words } from "./words.js";

const OWN_WORDS = "bci-own-words";

const server = await startPage();
const person = await persist(() => SimulatedPerson.of(server));
const words = new Words();
const text = new SpelledText(words);
const setup = new Setup({
  person,
  suits: (model) => isKeyboard(model.paradigm),
  demoModel: "speller-40",
  changed: prepare,
});
let score = new Score();
let targets;
let run;

const tell = (activity) => setText(byId("activity"), activity);

function prepare() {
  run?.end("the headset or the model is gone");
  if (!setup.model) return;
  targets = new Targets(setup.model.paradigm.classes);
  targets.arrange(byId("board"));
  byId("flicker-field").hidden = !setup.person;
  setText(byId("phrase-name"), setup.person ? "The simulated person wants to spell" : "Phrase to copy (optional)");
  tell(
    setup.person ? "Only the simulated person is told the phrase." : "Press Start, then look at the key that you want.",
  );
  show();
}

function show() {
  setText(byId("text"), text.value);
  const { completions } = text;
  COMPLETION_KEYS.forEach((key, index) => targets?.setFace(key, completions[index] ?? ""));
  setText(byId("accuracy"), percent(score.accuracy));
  setText(byId("itr"), fixed(score.bitsPerMinute(targets?.classes.length), 0));
  setText(byId("selections"), `${score.selections}`);
  setText(byId("voided"), `${score.voided}`);
}

function press(label) {
  text.press(label);
  if (label === "speak") speak(text.value, byId("language").value);
  show();
}

/** The phrase to copy, or null in free spelling. */
function readPhrase() {
  const phrase = plain(byId("phrase").value).trim().replace(/\s+/g, " ");
  const keys = new Set([" ", ...targets.classes.map(({ label }) => label)]);
  const lacking = [...new Set(phrase)].filter((character) => !keys.has(character));
  if (lacking.length) throw new Error(`The keyboard has no ${lacking.join(" ")} key. Change the phrase.`);
  if (!phrase && setup.person) throw new Error("Type a phrase for the simulated person to spell.");
  return phrase || null;
}

async function spell(phrase, events, signal) {
  const { headset, model, person: wearer } = setup;
  const flickers = !wearer || byId("flicker").checked;
  const flicker = flickers ? await Flicker.prepare(targets) : null;
  if (flickers && !flicker) return "Not started.";
  signal.throwIfAborted();
  await setup.run("early");
  await events.ready(signal);
  const presenter = new Presenter({ events, paradigm: model.paradigm, flicker, person: wearer, signal });
  const display = flicker ? ` Display ${Math.round(flicker.rate)} Hz.` : "";
  tell(`Spelling.${display}`);
  while (!phrase || !text.says(phrase)) {
    const began = performance.now();
    const wanted = phrase && text.keysTowards(phrase);
    targets.highlight("cued", wanted?.[0]);
    const pause = Number(byId("pause").value);
    const { result, voided } = await select({ presenter, events, headset, model, wish: wanted?.[0], pause });
    const seconds = (performance.now() - began) / 1000;
    targets.highlight("chosen", result?.label);
    if (voided) {
      score.void(seconds);
      tell(sentence(`Void trial: ${voided}`));
      show();
    } else {
      score.select(result.label, wanted, seconds);
      const key = text.completions[COMPLETION_KEYS.indexOf(result.label)] ?? result.label;
      tell(`${key}: ${percent(result.confidence)} sure after ${result.seconds.toFixed(2)} s.${display}`);
      press(result.label);
    }
  }
  return "The phrase is complete.";
}

function showRunning(running) {
  byId("settings").disabled = byId("phrase").disabled = running;
  setText(byId("start"), running ? "Stop (Esc)" : "Start");
  if (running) byId("start").focus();
}

async function start() {
  const phrase = readPhrase();
  if (phrase && !phrase.startsWith(text.value)) text.press("clear");
  score = new Score();
  setText(byId("accuracy-name"), phrase ? "Accuracy" : "Accuracy (est.)");
  show();
  const { signal } = (run = new Run());
  const events = new Events(setup.headset.id, ["decision"]);
  showRunning(true);
  tell("Starting…");
  try {
    tell(await spell(phrase, events, signal));
  } catch (error) {
    tell(signal.aborted ? `Stopped: ${signal.reason.message}.` : "Stopped.");
    if (!signal.aborted) throw error;
  } finally {
    run.end("the run is over");
    run = null;
    events.close();
    targets.highlight("cued", null);
    showRunning(false);
  }
}

async function loadWords() {
  words.setCommon(await api.get(path`/v1/words?language=${byId("language").value}`));
  show();
}

function readOwnWords() {
  localStorage.setItem(OWN_WORDS, byId("own-words").value);
  words.setOwn(byId("own-words").value);
  show();
}

const begin = reporting(start, byId("problem"));
byId("controls").onsubmit = (event) => {
  event.preventDefault();
  if (run) run.end("you pressed Stop");
  else begin();
};
byId("phrase").oninput = () => say(byId("problem"), null);
byId("speak").onclick = () => press("speak");
byId("undo").onclick = () => press("backspace");
byId("clear").onclick = () => press("clear");
byId("copy").onclick = () => copy(byId("text"));
byId("language").onchange = reporting(loadWords);
byId("own-words").oninput = readOwnWords;
byId("own-words").value = localStorage.getItem(OWN_WORDS) ?? "";
if (person) [byId("phrase").value, byId("pause").value] = ["HELLO WORLD", "0.5"];
readOwnWords();
reporting(loadWords)();
