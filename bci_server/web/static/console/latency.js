// Latency by stage, and the headset's counters.

import { byId, fill, h, setText } from "../lib/dom.js";
import { fixed, percent } from "../lib/format.js";

const STAGES = ["transport", "filter", "decode", "deliver", "total"];

export function showLatency(latency) {
  const stages = STAGES.filter((stage) => latency?.[stage]);
  byId("latency").hidden = !stages.length;
  byId("no-latency").hidden = stages.length > 0;
  const longest = Math.max(1e-6, ...stages.map((stage) => latency[stage].p50));
  const row = (stage) => {
    const { p50, p95, p99 } = latency[stage];
    const level = h("span");
    level.style.width = percent(Math.max(0, p50) / longest);
    return h(
      "tr",
      { class: stage === "total" && "best" },
      h("td", {}, stage),
      h("td", {}, h("span", { class: "meter" }, level)),
      [p50, p95, p99].map((value) => h("td", { class: "number" }, fixed(value, value < 10 ? 2 : 0))),
    );
  };
  fill(byId("latency").tBodies[0], stages.map(row));
}

export function showCounters(counters) {
  const counted = Object.entries(counters).filter(([, value]) => value);
  const texts = counted.map(([name, value]) => `${name.replaceAll("_", " ")}\u00a0${value.toLocaleString()}`);
  setText(byId("counters"), texts.join(" · "));
}
