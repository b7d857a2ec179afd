// The choice of a montage, or of names for the channels.

import { api } from "../lib/api.js";
import { setChoices } from "../lib/dom.js";

/** Names with commas, semicolons or spaces between them; null if there are none. */
export function namesIn(input) {
  const text = input.value.trim();
  return text ? text.split(/[,;]/.test(text) ? /[,;]/ : /\s+/).map((name) => name.trim()).filter(Boolean) : null;
}

export async function offerMontages(select) {
  if (select.options.length) return;
  const names = await api.get("/v1/montages");
  setChoices(select, [["", "Keep the channels' own names"], ...names.map((name) => [name, name])]);
}
