// A headset's events socket. It reconnects, and keeps the server's clock.

import { openSocket, path } from "./api.js";
import { ServerClock } from "./clock.js";
import { until } from "./time.js";

const PING_MS = 1000;
const RECONNECT_MS = 1000;
const READY_SECONDS = 10;

export class Events {
  clock = new ServerClock();
  status = null;
  #listeners = new Set();
  #socket;
  #pinging;
  #reconnecting;

  constructor(headsetId, topics) {
    this.#connect(path`/v1/headsets/${headsetId}/events?topics=` + ["status", ...topics].join(","));
    this.#pinging = setInterval(() => this.#ping(), PING_MS);
  }

  /** Listen for one type of message. Returns a function that ends the listening. */
  on(type, handle) {
    const listener = { type, handle };
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** Why no trial can run now, or null. */
  get trouble() {
    if (!this.status || !this.clock.ready) return "there is no connection to the headset";
    const { state, detail } = this.status;
    return state === "streaming" ? null : `the headset is ${state}${detail ? `: ${detail}` : ""}`;
  }

  /** Waits out a short trouble, and throws a lasting one. */
  async ready(signal) {
    if (!(await until(() => !this.trouble, READY_SECONDS, signal))) throw new Error(this.trouble);
  }

  mark(text, time) {
    this.#send({ type: "marker", text, time });
  }

  close() {
    clearInterval(this.#pinging);
    clearTimeout(this.#reconnecting);
    this.#socket.onclose = this.#socket.onmessage = null;
    this.#socket.close();
  }

  #connect(address) {
    this.#socket = openSocket(address);
    this.#socket.onopen = () => this.#ping();
    this.#socket.onmessage = ({ data }) => this.#receive(performance.now(), JSON.parse(data));
    this.#socket.onclose = () => {
      this.status = null;
      this.clock = new ServerClock(); // the next server may have another clock
      this.#reconnecting = setTimeout(() => this.#connect(address), RECONNECT_MS);
    };
  }

  #receive(now, message) {
    if (message.type === "status") this.status = message;
    if (message.type === "pong") {
      this.clock.add(message.id / 1000, now, message.time);
      if (!this.clock.ready) this.#ping();
    }
    for (const { type, handle } of this.#listeners) if (type === message.type) handle(message);
  }

  #ping() {
    this.#send({ type: "ping", id: Math.round(1000 * performance.now()) });
  }

  #send(message) {
    if (this.#socket.readyState === WebSocket.OPEN) this.#socket.send(JSON.stringify(message));
  }
}
