// The practice runs so far, as a sentence, a chart and a table.

import { byId, fill, h, setText, svg } from "../lib/dom.js";
import { count, date, percent } from "../lib/format.js";
import { runsOf, shareRight } from "./history.js";

const [WIDTH, HEIGHT, LEFT, TOP, BOTTOM] = [640, 220, 44, 10, 24];
const RUNS_DRAWN = 30;
const RUNS_LISTED = 10;
const RUNS_COMPARED = 3;

/** One run is a noisy measure, so the trend compares the trials of several. */
export function summary(runs) {
  const pooled = (some) => percent(shareRight(some.flatMap(({ trials }) => trials)));
  const last = `The last run had ${pooled(runs.slice(-1))} right, of ${count(runs.at(-1).trials.length, "trial")}.`;
  const each = Math.min(RUNS_COMPARED, Math.floor(runs.length / 2));
  if (!each) return last;
  if (each === 1) return `${last} The first had ${pooled(runs.slice(0, 1))}.`;
  return `${last} The first ${each} runs had ${pooled(runs.slice(0, each))}, and the last ${each} ${pooled(runs.slice(-each))}.`;
}

function chart(runs, chance) {
  const y = (share) => TOP + (1 - share) * (HEIGHT - TOP - BOTTOM);
  const first = Math.max(0, runs.length - RUNS_DRAWN);
  const step = (WIDTH - LEFT) / Math.max(runs.length - first, 10);
  const rule = (share, look, text, x, anchor) => [
    svg("line", { x1: LEFT, x2: WIDTH, y1: y(share), y2: y(share), class: look }),
    svg("text", { x, y: y(share) + (look === "chance" ? -5 : 4), "text-anchor": anchor }, text),
  ];
  const bar = ({ trials }, place) => {
    const [x, top] = [LEFT + (place + 0.15) * step, y(shareRight(trials))];
    return [
      svg("rect", { x, y: top, width: 0.7 * step, height: y(0) - top, rx: 3 }),
      svg("text", { x: x + 0.35 * step, y: HEIGHT - 6, "text-anchor": "middle" }, `${first + place + 1}`),
    ];
  };
  return svg(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": "The share of right trials in each run" },
    [0, 0.5, 1].map((share) => rule(share, "grid", percent(share), LEFT - 6, "end")),
    runs.slice(first).map(bar),
    rule(chance, "chance", "chance", WIDTH, "end"),
  );
}

export function showProgress(model) {
  const runs = runsOf(model);
  byId("no-runs").hidden = runs.length > 0;
  byId("progress").hidden = byId("forget").hidden = !runs.length;
  if (!runs.length) return;
  const labels = model.paradigm.classes.map(({ label }) => label);
  const row = (tag, cells) =>
    h(
      "tr",
      {},
      cells.map((cell) => h(tag, {}, cell)),
    );
  const cells = ({ created, model: id, trials }, place) => [
    `${place + 1}${place && id !== runs[place - 1].model ? ", another model" : ""}`,
    date(created),
    h("strong", {}, percent(shareRight(trials))),
    ...labels.map((label) => percent(shareRight(trials.filter(([cued]) => cued === label)))),
  ];
  setText(byId("summary"), summary(runs));
  fill(byId("chart"), chart(runs, 1 / labels.length));
  fill(byId("history").tHead, row("th", ["Run", "When", "Right", ...labels]));
  const listed = runs.map(cells).slice(-RUNS_LISTED).reverse();
  fill(
    byId("history").tBodies[0],
    listed.map((each) => row("td", each)),
  );
}
