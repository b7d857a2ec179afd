// The room and the chair in it. Metres, seen from above, with y downwards; a positive turn is to the chair's left.

export const ROOM = { width: 8, height: 5 };
export const OBSTACLES = [
  { name: "Table", x: 2.7, y: 1.9, width: 1.5, height: 1.1 },
  { name: "Sofa", x: 2.6, y: 4.15, width: 2.2, height: 0.75 },
  { name: "Shelf", x: 7.3, y: 1.7, width: 0.6, height: 1.6 },
  { name: "Chest", x: 5.2, y: 0.1, width: 0.8, height: 1.1 },
];
export const GOAL_RADIUS = 0.5;
const GOALS = [
  { x: 1.2, y: 2.3 },
  { x: 3.8, y: 0.9 },
  { x: 6.4, y: 4.1 },
  { x: 1.2, y: 4.1 },
];
const CHAIR_RADIUS = 0.36;
const STEP_SECONDS = 0.02;

function isFree(x, y) {
  const gap = (value, start, length) => Math.max(start - value, 0, value - start - length);
  const clear = (each) => Math.hypot(gap(x, each.x, each.width), gap(y, each.y, each.height)) >= CHAIR_RADIUS;
  return Math.min(x, y, ROOM.width - x, ROOM.height - y) >= CHAIR_RADIUS && OBSTACLES.every(clear);
}

export class Chair {
  x = 1.2;
  y = 4.1;
  heading = -Math.PI / 2;
  goals = 0;
  bumps = 0;
  blocked = false;
  #command = { linear: 0, angular: 0, until: 0 };
  #now = 0;

  get goal() {
    return GOALS[this.goals % GOALS.length];
  }

  get speed() {
    return this.blocked || this.#now >= this.#command.until ? 0 : this.#command.linear;
  }

  /** Follow a drive message that came at `now` (ms), for as long as it is valid and no longer. */
  obey({ linear, angular, valid_for_ms: valid }, now) {
    this.advance(now);
    this.#command = { linear, angular, until: now + valid };
  }

  halt(now) {
    this.obey({ linear: 0, angular: 0, valid_for_ms: 0 }, now);
  }

  advance(now) {
    let seconds = (Math.min(now, this.#command.until) - this.#now) / 1000;
    this.#now = now;
    for (; seconds > 0; seconds -= STEP_SECONDS) this.#move(Math.min(seconds, STEP_SECONDS));
  }

  #move(seconds) {
    const { linear, angular } = this.#command;
    this.heading -= angular * seconds;
    if (!linear) return;
    const x = this.x + linear * seconds * Math.cos(this.heading);
    const y = this.y + linear * seconds * Math.sin(this.heading);
    const blocked = !isFree(x, y);
    if (blocked && !this.blocked) this.bumps += 1;
    this.blocked = blocked;
    if (blocked) return;
    [this.x, this.y] = [x, y];
    if (Math.hypot(x - this.goal.x, y - this.goal.y) <= GOAL_RADIUS) this.goals += 1;
  }
}
