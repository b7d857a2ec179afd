// Copying a phrase: which keys lead to it, and the figures of a run.

const CLOSING_MARKS = ".,?!:;";

/** Whether `text` is on the way to `goal`. A closing mark will take the place of the space before it. */
const leadsTo = (text, goal) =>
  goal.startsWith(text) ||
  (/\p{L} $/u.test(text) && goal.startsWith(text.slice(0, -1)) && CLOSING_MARKS.includes(goal[text.length - 1]));

export class Copying {
  #goal;
  #earlier;

  /** The phrase is to follow the text of the `speller` message. */
  constructor({ text, earlier }, phrase) {
    this.#goal = `${text}${/\S$/.test(text) ? " " : ""}${phrase} `.toLowerCase();
    this.#earlier = earlier;
  }

  isDone(state) {
    return state.text.toLowerCase().trimEnd() === this.#goalIn(state).trimEnd();
  }

  /** The labels of the keys that lead on, the quickest first. */
  keysTowards(state) {
    const [goal, now] = [this.#goalIn(state), state.text.toLowerCase()];
    const choices = Object.entries(state.keys).flatMap(([label, some]) => some.map((each) => ({ ...each, label })));
    const isRight = leadsTo(now, goal);
    const useful = choices
      .filter(({ kind, result }) => ["letter", "word"].includes(kind) && leadsTo(result.toLowerCase(), goal))
      .filter(({ result }) => !isRight || result.length > now.length)
      .sort((a, b) => b.result.length - a.result.length);
    const needsSymbol = isRight && /[^\p{L} ]/u.test(goal[now.length - (goal.startsWith(now) ? 0 : 1)] ?? "");
    const toSymbols = needsSymbol ? choices.filter(({ name }) => ["more", "symbols"].includes(name)) : [];
    const wanted = [useful, toSymbols, choices.filter(({ kind }) => kind === "erase")].find(({ length }) => length);
    return wanted.map(({ label }) => label);
  }

  #goalIn({ earlier }) {
    return this.#goal.slice(earlier - this.#earlier);
  }
}

/** Only what was counted: nobody knows whether a key was right unless there is a phrase to copy. */
export class Score {
  selections = 0;
  voided = 0;
  #characters = 0;
  #seconds = 0;
  #judged = 0;
  #right = 0;

  /** One trial, from one `speller` message to the next. `wanted` lists the right keys, if they are known. */
  count(before, after, wanted, seconds) {
    this.voided += after.void ? 1 : 0;
    if (before.asleep) return;
    this.#seconds += seconds;
    this.selections += after.chosen ? 1 : 0;
    if (after.chosen && after.chosen.kind !== "command") {
      this.#characters += after.earlier + after.text.length - before.earlier - before.text.length;
    }
    if (wanted && after.label) {
      this.#judged += 1;
      this.#right += wanted.includes(after.label) ? 1 : 0;
    }
  }

  get accuracy() {
    return this.#judged ? this.#right / this.#judged : null;
  }

  /** Written less erased, over the time awake. */
  get charactersPerMinute() {
    return this.selections ? Math.max(0, (60 * this.#characters) / this.#seconds) : null;
  }
}
