// The choice of a montage.

import { api } from "../lib/api.js";
import { setChoices } from "../lib/dom.js";

export async function offerMontages(select) {
  if (select.options.length) return;
  const names = await api.get("/v1/montages");
  setChoices(select, [["", "Keep the channels' own names"], ...names.map((name) => [name, name])]);
}
