// Numbers and names as the pages show them.

export const NONE = "–";

export const percent = (share) => (share == null ? NONE : `${Math.round(100 * share)}%`);

export const fixed = (value, digits) => (value == null ? NONE : value.toFixed(digits));

export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;

export const sum = (numbers) => numbers.reduce((total, each) => total + each, 0);

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1) + (/[.?!]$/.test(text) ? "" : ".");

export const duration = (seconds) => (seconds < 90 ? `${Math.round(seconds)} s` : `${Math.round(seconds / 60)} min`);

export const date = (text) =>
  text ? new Date(text).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" }) : NONE;

export const paradigmName = (paradigm) => paradigm.name ?? `${paradigm.kind}, ${paradigm.classes.length} classes`;

export function modelName(model) {
  const accuracy = model.scores?.accuracy;
  const parts = [paradigmName(model.paradigm), model.user, model.decoder, accuracy != null && percent(accuracy)];
  return parts.filter(Boolean).join(" · ");
}

export const newestFirst = (items) => [...items].sort((a, b) => (b.created ?? "").localeCompare(a.created ?? ""));
