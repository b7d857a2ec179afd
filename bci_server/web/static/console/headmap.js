// Each electrode's quality, on a head seen from above.

import { byId, fill, h, onChange, setText, svg } from "../lib/dom.js";

const HEAD = 100; // the radius of the electrodes' equator
const SKULL = 116;
const LARGEST_RADIUS = 15;
const NAMES_LISTED = 12;
const REMEDIES = {
  flat: "no signal; check the lead",
  railed: "out of range; check the contact",
  missing: "the amplifier sends no values",
  mains: "mains hum; add gel",
  noisy: "check the contact, and keep still",
};

/** Electrodes of unknown position go in a square grid. */
function gridPlace(index, total) {
  const columns = Math.max(4, Math.ceil(Math.sqrt(total)));
  const step = (2 * HEAD) / columns;
  return [(index % columns) * step + step / 2 - HEAD, Math.floor(index / columns) * step + step / 2 - HEAD];
}

/** Small enough that the usual neighbours do not touch. */
function radiusFor(places) {
  const nearest = ([x, y], index) =>
    Math.min(...places.map(([u, v], other) => (other === index ? 99 : Math.hypot(x - u, y - v))));
  const distances = places.map(nearest).sort((a, b) => a - b);
  return Math.max(2, Math.min(LARGEST_RADIUS, 0.46 * distances[distances.length >> 2]));
}

const outline = () => [
  svg("path", { class: "outline", d: `M-14,${2 - SKULL} L0,${-SKULL - 14} L14,${2 - SKULL}` }),
  [-1, 1].map((side) => svg("ellipse", { class: "outline", cx: side * (SKULL + 1), rx: 9, ry: 20 })),
  svg("circle", { class: "outline", r: SKULL }),
];

export class HeadMap {
  #picked;
  #electrodes = new Map();
  #names = [];

  /** `picked(name)` is called on a click on an electrode. */
  constructor(picked) {
    this.#picked = picked;
  }

  place = onChange((channels) => {
    const eeg = channels.filter(({ type }) => type === "eeg");
    const placed = eeg.filter(({ position }) => position);
    const drawn = placed.length ? placed : eeg;
    const places = drawn.map(({ position: at }, index) =>
      at ? [HEAD * at[0], -HEAD * at[1]] : gridPlace(index, drawn.length),
    );
    const radius = radiusFor(places);
    const reach = Math.max(SKULL + 16, ...places.flat().map((value) => Math.abs(value) + radius + 1));
    this.#names = eeg.map(({ name }) => name);
    this.#electrodes = new Map(drawn.map(({ name }, index) => [name, this.#electrode(name, places[index], radius)]));
    const box = { viewBox: `${-reach} ${-reach} ${2 * reach} ${2 * reach}`, role: "img", "aria-label": "Electrodes" };
    fill(
      byId("head"),
      svg("svg", box, placed.length > 0 && outline(), [...this.#electrodes.values()]),
      eeg.length > 0 &&
        !placed.length &&
        h("p", { class: "muted small" }, "Connect with a montage to see them on a head."),
    );
  });

  show(quality) {
    for (const [name, electrode] of this.#electrodes) {
      const { state = "unknown", rms } = quality[name] ?? {};
      electrode.dataset.quality = state;
      setText(electrode.firstChild, `${name}: ${state}${rms == null ? "" : `, ${rms.toFixed(1)} µV RMS`}`);
    }
    const having = (state) => this.#names.filter((name) => quality[name]?.state === state);
    const measured = this.#names.some((name) => quality[name]);
    setText(
      byId("quality-summary"),
      measured ? `${having("good").length} of ${this.#names.length} good` : "measuring…",
    );
    this.#listProblems(
      Object.keys(REMEDIES)
        .map((state) => [state, having(state)])
        .filter(([, names]) => names.length),
    );
  }

  /** Ring the electrodes that decoding does without. */
  drop(names) {
    for (const [name, electrode] of this.#electrodes) electrode.classList.toggle("dropped", names.includes(name));
  }

  #electrode(name, [x, y], radius) {
    return svg(
      "g",
      { class: "electrode", "data-name": name, transform: `translate(${x} ${y})`, onclick: () => this.#picked(name) },
      svg("title"),
      svg("circle", { r: radius }),
      svg("text", { "font-size": 0.8 * radius }, name.slice(0, 4)),
    );
  }

  #listProblems = onChange((problems) => {
    const listed = (names) =>
      names.slice(0, NAMES_LISTED).join(", ") +
      (names.length > NAMES_LISTED ? ` and ${names.length - NAMES_LISTED} more` : "");
    const line = ([state, names]) =>
      h(
        "li",
        { "data-quality": state },
        h("strong", {}, state),
        ` ${listed(names)}: `,
        h("span", { class: "muted" }, REMEDIES[state]),
      );
    fill(byId("quality-problems"), problems.map(line));
  });
}
