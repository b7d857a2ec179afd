// The spelled text, and what each key does to it.

export const COMPLETION_KEYS = ["word1", "word2", "word3", "word4"];

/** Text as the keyboard would spell it: capitals without accents. */
export const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").replaceAll("’", "'").toUpperCase();

export class SpelledText {
  #history = [""];
  #words;

  constructor(words) {
    this.#words = words;
  }

  get value() {
    return this.#history.at(-1);
  }

  get completions() {
    return this.#words.completing(this.#partialWord, COMPLETION_KEYS.length);
  }

  /** Backspace takes back the last key, so one wrong completion or "clear" costs one selection to mend. */
  press(label) {
    if (label === "backspace") {
      if (this.#history.length > 1) this.#history.pop();
    } else if (this.#after(label) !== this.value) {
      this.#history.push(this.#after(label));
    }
  }

  says(phrase) {
    return this.value.trimEnd() === phrase;
  }

  /** The keys that lead on towards `phrase`, the quickest first. */
  keysTowards(phrase) {
    if (!phrase.startsWith(this.value)) return ["backspace"];
    const leadsOn = (key) => this.#after(key).length > this.value.length && `${phrase} `.startsWith(this.#after(key));
    const next = phrase[this.value.length];
    return [...COMPLETION_KEYS.filter(leadsOn), next === " " ? "space" : next];
  }

  get #partialWord() {
    return this.value.slice(this.value.search(/[A-Z'-]*$/));
  }

  #after(label) {
    if (COMPLETION_KEYS.includes(label)) {
      const word = this.completions[COMPLETION_KEYS.indexOf(label)];
      return word ? `${this.value}${word.slice(this.#partialWord.length)} ` : this.value;
    }
    if (label === "clear") return "";
    if (label === "speak") return this.value;
    return this.value + (label === "space" ? " " : label);
  }
}
