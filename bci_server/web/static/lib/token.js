// The server's token: asked for once, and kept for as long as the tab lives.

import { h } from "./dom.js";

const KEY = "bci-token";
let asking = null;

export const token = () => sessionStorage.getItem(KEY);

export function askForToken() {
  asking ??= new Promise((resolve) => {
    const input = h("input", { type: "password", required: true, pattern: "[ -~]+", autocomplete: "off" });
    const form = h(
      "form",
      { method: "dialog", class: "stack", onsubmit: () => sessionStorage.setItem(KEY, input.value.trim()) },
      h("h2", {}, "This server needs its token"),
      h("p", {}, "Whoever started the server has it. This tab keeps it until you close the tab."),
      token() && h("p", { class: "notice bad", role: "alert" }, "The server refused that token."),
      h("label", {}, "Token", input),
      h("div", { class: "row end" }, h("button", { class: "primary" }, "Unlock")),
    );
    const dialog = h("dialog", { "aria-label": "Token", oncancel: (event) => event.preventDefault() }, form);
    dialog.addEventListener("close", () => {
      dialog.remove();
      asking = null;
      resolve();
    });
    document.body.append(dialog);
    dialog.showModal();
  });
  return asking;
}

/** A browser cannot give a WebSocket a header, and an address ends up in logs: the token goes as a subprotocol. */
export function socketProtocols() {
  if (!token()) return [];
  return ["bci", `bearer.${btoa(token()).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "")}`];
}
