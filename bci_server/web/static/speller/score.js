// Running accuracy and information transfer rate.

/** Wolpaw's bits in one selection. */
export function bitsPerSelection(accuracy, classes) {
  if (accuracy <= 1 / classes) return 0;
  const missed = accuracy < 1 ? (1 - accuracy) * Math.log2((1 - accuracy) / (classes - 1)) : 0;
  return Math.log2(classes) + accuracy * Math.log2(accuracy) + missed;
}

export class Score {
  selections = 0;
  voided = 0;
  #errors = 0;
  #seconds = 0;

  /** `wanted` lists the right keys. Where they are unknown (null), each backspace owns up to one error. */
  select(label, wanted, seconds) {
    this.selections += 1;
    this.#errors += (wanted ? !wanted.includes(label) : label === "backspace") ? 1 : 0;
    this.#seconds += seconds;
  }

  /** A void trial selects nothing, but its time counts. */
  void(seconds) {
    this.voided += 1;
    this.#seconds += seconds;
  }

  get accuracy() {
    return this.selections ? 1 - this.#errors / this.selections : null;
  }

  bitsPerMinute(classes) {
    return this.selections ? (60 * this.selections * bitsPerSelection(this.accuracy, classes)) / this.#seconds : null;
  }
}
