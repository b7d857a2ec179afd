// The room as a drawing.

import { fill, svg } from "../lib/dom.js";
import { GOAL_RADIUS, OBSTACLES, ROOM } from "./room.js";

const TRAIL_STEP = 0.05;
const TRAIL_POINTS = 400;

function furniture() {
  const { width, height } = ROOM;
  const lines = (length, draw) => Array.from({ length: length - 1 }, (_, index) => draw(index + 1)).join("");
  const obstacle = ({ name, ...box }) => [
    svg("rect", { class: "obstacle", rx: 0.08, ...box }),
    svg("text", { x: box.x + box.width / 2, y: box.y + box.height / 2 }, name),
  ];
  return [
    svg("rect", { class: "floor", width, height, rx: 0.06 }),
    svg("path", {
      class: "floor-lines",
      d: lines(width, (x) => `M${x},0v${height}`) + lines(height, (y) => `M0,${y}h${width}`),
    }),
    OBSTACLES.map(obstacle),
  ];
}

function setAttribute(element, name, value) {
  if (element.getAttribute(name) !== value) element.setAttribute(name, value);
}

export class RoomView {
  #points = [];
  #trail = svg("polyline", { class: "trail" });
  #goal = svg("g", { class: "goal" }, svg("circle", { r: GOAL_RADIUS }), svg("text", {}, "Goal"));
  #chair = svg(
    "g",
    { class: "chair", id: "chair" },
    [-0.3, 0.22].map((y) => svg("rect", { class: "wheel", x: -0.26, y, width: 0.42, height: 0.08, rx: 0.04 })),
    svg("rect", { class: "seat", x: -0.24, y: -0.2, width: 0.54, height: 0.4, rx: 0.1 }),
    svg("path", { class: "nose", d: "M0.2,0 L-0.04,-0.11 L0.02,0 L-0.04,0.11Z" }),
  );

  constructor(container) {
    const viewBox = `-0.05 -0.05 ${ROOM.width + 0.1} ${ROOM.height + 0.1}`;
    const attributes = { viewBox, role: "img", "aria-label": "The chair in a room, seen from above" };
    fill(container, svg("svg", attributes, furniture(), this.#goal, this.#trail, this.#chair));
  }

  draw({ x, y, heading, goal, blocked }) {
    setAttribute(this.#chair, "transform", `translate(${x} ${y}) rotate(${(180 * heading) / Math.PI})`);
    setAttribute(this.#goal, "transform", `translate(${goal.x} ${goal.y})`);
    this.#chair.classList.toggle("blocked", blocked);
    const last = this.#points.at(-1);
    if (last && Math.hypot(x - last[0], y - last[1]) < TRAIL_STEP) return;
    this.#points = [...this.#points.slice(-TRAIL_POINTS), [x, y]];
    this.#trail.setAttribute("points", this.#points.join(" "));
  }
}
