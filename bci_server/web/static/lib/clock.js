// The server's clock, worked out from pings.

const KEPT = 20;
const ENOUGH = 5;

export class ServerClock {
  #exchanges = [];

  /** A ping left at `sent` and its pong came at `received` (page milliseconds), stamped `serverSeconds`. */
  add(sent, received, serverSeconds) {
    this.#exchanges.push({ roundTrip: received - sent, offset: serverSeconds - (sent + received) / 2000 });
    this.#exchanges = this.#exchanges.slice(-KEPT);
  }

  get ready() {
    return this.#exchanges.length >= ENOUGH;
  }

  /** The quickest exchange is trusted: it is wrong by half its round trip at most. */
  toServer(pageMs) {
    const quickest = this.#exchanges.reduce((best, each) => (each.roundTrip < best.roundTrip ? each : best));
    return pageMs / 1000 + quickest.offset;
  }
}
