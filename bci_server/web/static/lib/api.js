// The server's public API.

import { h } from "./dom.js";
import { askForToken, socketProtocols, token } from "./token.js";

export class ApiError extends Error {
  /** `status` is 0 where the server did not answer. */
  constructor(detail, status) {
    super(detail);
    this.status = status;
  }
}

/** A template tag that escapes what is put into a path. */
export const path = (parts, ...values) => String.raw({ raw: parts }, ...values.map(encodeURIComponent));

export async function request(method, address, content) {
  const isJson = content !== undefined && !(content instanceof Blob || content instanceof FormData);
  const body = isJson ? JSON.stringify(content) : content;
  for (;;) {
    const offered = token();
    const headers = {
      ...(offered && { Authorization: `Bearer ${offered}` }),
      ...(isJson && { "Content-Type": "application/json" }),
    };
    const response = await fetch(address, { method, headers, body }).catch(() => {
      throw new ApiError("The server does not answer. Check that bci-server is still running.", 0);
    });
    if (response.ok) return response;
    if (response.status !== 401) {
      const problem = await response.json().catch(() => ({}));
      throw new ApiError(String(problem.detail ?? `The server answered ${response.status}.`), response.status);
    }
    if (offered === token()) await askForToken();
  }
}

const json = (method) => async (address, content) => {
  const text = await (await request(method, address, content)).text();
  return text ? JSON.parse(text) : null;
};

export const api = { get: json("GET"), post: json("POST"), put: json("PUT"), delete: json("DELETE") };

/** A plain link cannot carry the token. */
export async function download(address, name) {
  const href = URL.createObjectURL(await (await request("GET", address)).blob());
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export const openSocket = (address) =>
  new WebSocket(location.origin.replace("http", "ws") + address, socketProtocols());
