// The alarm that calls the carer.

const TONES_HZ = [880, 660, 880, 660];
const TONE_SECONDS = 0.28;
const REPEAT_MS = 2000;

export class Alarm {
  #audio = new AudioContext();
  #repeating;

  constructor() {
    for (const gesture of ["click", "keydown"]) addEventListener(gesture, () => this.#audio.resume());
  }

  /** Browsers may keep a page silent until it has been clicked. */
  get isMuted() {
    return this.#audio.state !== "running";
  }

  set ringing(on) {
    if (on === Boolean(this.#repeating)) return;
    clearInterval(this.#repeating);
    this.#repeating = on ? setInterval(() => this.#ring(), REPEAT_MS) : null;
    if (on) this.#ring();
  }

  #ring() {
    this.#audio.resume();
    if (this.isMuted) return; // tones would pile up, and all sound at the first click
    TONES_HZ.forEach((frequency, index) => {
      const tone = new OscillatorNode(this.#audio, { type: "square", frequency });
      const start = this.#audio.currentTime + index * TONE_SECONDS;
      tone.connect(this.#audio.destination);
      tone.start(start);
      tone.stop(start + 0.85 * TONE_SECONDS);
    });
  }
}
