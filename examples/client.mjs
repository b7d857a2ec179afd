// Print five decisions of the server's first headset. Needs Node 22 (or Node 20 with --experimental-websocket).
//
//   bci-server demo
//   node examples/client.mjs http://127.0.0.1:8000

const url = process.argv[2] ?? "http://127.0.0.1:8000";
const token = process.env.BCI_SERVER_TOKEN;

const response = await fetch(`${url}/v1/headsets`, { headers: token ? { Authorization: `Bearer ${token}` } : {} });
const answer = await response.json();
if (!response.ok || answer.length === 0) {
  console.error(answer.detail ?? "No headset is connected. Connect one in the console.");
  process.exit(2);
}

// A WebSocket takes no headers, so the token travels as a subprotocol.
const protocols = token ? ["bci", `bearer.${Buffer.from(token).toString("base64url")}`] : [];
const socket = new WebSocket(`${url.replace("http", "ws")}/v1/headsets/${answer[0].id}/events`, protocols);
let decisions = 0;
socket.onmessage = ({ data }) => {
  const event = JSON.parse(data);
  if (event.type === "status") console.log(`The headset is ${event.state}. ${event.detail}`);
  if (event.type !== "decision") return;
  console.log(`decision ${event.label}, ${event.latency_ms.total} ms`);
  if (++decisions === 5) socket.close();
};
