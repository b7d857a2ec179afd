// What the page shows and sounds: the text, the keys, what is said, the call and the figures.

import { api, path } from "../lib/api.js";
import { byId, say, setText } from "../lib/dom.js";
import { fixed, percent, sentence } from "../lib/format.js";
import { Alarm } from "./alarm.js";
import { Keyboard } from "./keyboard.js";
import { speak } from "./output.js";

const NO_VOICE = "This browser has no voice on this computer. Install one in the system's speech settings.";
const FETCHING = "The neural language model is loading. The light one is used meanwhile.";
const SAID_MS = 8000;
const EARLIER_CHARACTERS = 20_000;

export class View {
  keyboard = null;
  #alarm = new Alarm();
  #state = null;
  #stuck = null;
  #isRunning = false;
  #isVoiceless = false;
  #saying;

  useModel(model) {
    this.keyboard = model ? new Keyboard(model.paradigm, byId("board")) : null;
    if (!model) byId("board").replaceChildren();
    if (this.#state) this.#showKeys(this.#state);
  }

  /** A `speller` message, or null once the speller has ended. */
  showState(state) {
    const before = this.#state;
    this.#state = state;
    if (state) {
      if (state.user !== before?.user || state.earlier !== before?.earlier) this.#loadEarlier(state);
      this.#showText(state.text);
      this.#showKeys(state);
    }
    this.#showCall();
  }

  /** The stored text, for when no speller runs. */
  showRecord({ text }) {
    if (this.#state) return;
    setText(byId("earlier"), "");
    this.#showText(text.slice(-EARLIER_CHARACTERS));
  }

  showSaid({ text }) {
    this.#isVoiceless = !speak(text, this.#state?.language ?? "en");
    this.#showCall();
    say(byId("said"), text);
    clearTimeout(this.#saying);
    this.#saying = setTimeout(() => say(byId("said"), null), SAID_MS);
  }

  /** Why the page itself calls the carer, since it cannot go on; or null. */
  showStuck(reason) {
    this.#stuck = reason;
    this.#showCall();
  }

  showRunning(isRunning) {
    this.#isRunning = isRunning;
    byId("workspace").classList.toggle("running", isRunning);
    setText(byId("start"), isRunning ? "Stop (Esc)" : "Start");
    if (isRunning) byId("start").focus();
    else this.keyboard?.highlight("cued", null);
    this.#showCall();
  }

  showScore(score) {
    byId("performance").hidden = false;
    byId("accuracy-figure").hidden = score.accuracy === null;
    setText(byId("accuracy"), percent(score.accuracy));
    setText(byId("rate"), fixed(score.charactersPerMinute, 0));
    setText(byId("selections"), `${score.selections}`);
    setText(byId("voided"), `${score.voided}`);
  }

  tell(activity) {
    setText(byId("activity"), activity);
  }

  #showText(text) {
    if (byId("text").textContent === text) return;
    setText(byId("text"), text);
    this.#scrollToEnd();
  }

  #scrollToEnd() {
    requestAnimationFrame(() => (byId("page-of-text").scrollTop = byId("page-of-text").scrollHeight));
  }

  #showKeys(state) {
    if (this.keyboard?.classes.every(({ label }) => Object.hasOwn(state.keys, label))) this.keyboard.show(state);
  }

  async #loadEarlier({ user, earlier }) {
    const record = earlier ? await api.get(path`/v1/users/${user}/text`).catch(() => null) : null;
    // The server counts characters, and a string here counts halves of some.
    const characters = [...(record?.text ?? "")].slice(Math.max(0, earlier - EARLIER_CHARACTERS), earlier);
    setText(byId("earlier"), characters.join(""));
    this.#scrollToEnd();
  }

  #showCall() {
    const { calling, trouble, problem, fetching, user } = this.#state ?? {};
    const reason = this.#stuck ?? (calling ? trouble : null);
    const isCalling = Boolean(calling || this.#stuck);
    byId("call").hidden = !isCalling;
    setText(byId("call-title"), reason ? "The speller needs help" : `${user} is calling`);
    say(byId("call-reason"), reason && sentence(reason));
    this.#alarm.ringing = isCalling;
    const muted = this.#isRunning && this.#alarm.isMuted && "The browser keeps the alarm silent. Click the page once.";
    say(byId("warning"), problem || (!calling && trouble) || muted || (this.#isVoiceless && NO_VOICE) || (fetching && FETCHING) || null);
  }
}
