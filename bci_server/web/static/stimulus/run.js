// A run of trials or a drive, which Escape ends at once, as does leaving the page.

export class Run {
  #controller = new AbortController();
  signal = this.#controller.signal;

  constructor() {
    const options = { signal: this.signal, capture: true };
    const escape = (event) => {
      if (event.key !== "Escape") return;
      if (!event.target.closest?.("[role=alertdialog]")) event.preventDefault(); // a question still closes
      this.end("Escape was pressed");
    };
    addEventListener("keydown", escape, options);
    addEventListener("pagehide", () => this.end("the page was left"), options);
    document.addEventListener("visibilitychange", () => document.hidden && this.end("the page was hidden"), options);
  }

  /** Whatever waits on `signal` throws an error with this reason. */
  end(reason) {
    this.#controller.abort(new Error(reason));
  }
}
