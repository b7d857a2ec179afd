// One drive through the server's gate: from arming to the first stop. It never arms a second time.

import { openSocket, path } from "../lib/api.js";

const HEARTBEAT_MS = 100;
const ARMING_MS = 3000;
const SILENCE_MS = 1000;

/** In milliseconds. Without the server's clock, no message can be trusted. */
function timeLeft({ time, valid_for_ms: valid }, clock) {
  return clock.ready ? valid - Math.max(1000 * (clock.toServer(performance.now()) - time), 0) : 0;
}

/**
 * Arms with `commands`, and passes each message of the armed gate to `moved`. Ends `run`, with the gate's reason, as
 * soon as the gate disarms; and stops the gate as soon as `run` ends. `events` keeps the server's clock, by which a
 * message that has waited keeps only the rest of its time.
 */
export function driveThroughGate({ headsetId, commands, events, run, moved }) {
  run.signal.throwIfAborted();
  const socket = openSocket(path`/v1/headsets/${headsetId}/drive`);
  const send = (message) => socket.readyState === WebSocket.OPEN && socket.send(JSON.stringify(message));
  let seen;
  const heartbeat = setInterval(() => send({ type: "heartbeat", seen }), HEARTBEAT_MS);
  let armed = false;
  let reason = null;
  // Messages from before the gate has read "arm" say "not armed" too, so a refusal is one that lasts.
  let watchdog = setTimeout(() => run.end(reason ?? "the gate does not answer"), ARMING_MS);

  socket.onopen = () => send({ type: "arm", commands });
  socket.onclose = () => run.end((!armed && reason) || "the connection to the server was lost");
  socket.onmessage = ({ data }) => {
    const message = JSON.parse(data);
    if (message.type === "error") run.end(message.detail);
    if (message.type !== "drive") return;
    reason = message.reason;
    if (armed && !message.armed) run.end(reason);
    if (!message.armed) return;
    armed = true;
    const left = timeLeft(message, events.clock);
    if (left <= 0) return;
    seen = message.seq;
    clearTimeout(watchdog);
    watchdog = setTimeout(() => run.end("the server has gone silent, or its messages come too late"), SILENCE_MS);
    moved({ ...message, valid_for_ms: left });
  };
  run.signal.addEventListener("abort", () => {
    clearInterval(heartbeat);
    clearTimeout(watchdog);
    send({ type: "stop" });
    socket.onmessage = socket.onclose = null;
    socket.close();
  });
}
