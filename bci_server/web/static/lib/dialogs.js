// Questions and notices.

import { button, h, say } from "./dom.js";
import { sentence } from "./format.js";

const TOAST_MS = 8000;

/** A modal question. Resolves to whether the person agreed; the focus starts on the safe answer. */
export function confirmed(title, paragraphs, agree, look = "danger") {
  const dialog = h(
    "dialog",
    { "aria-label": title, role: "alertdialog" },
    h("h2", {}, title),
    paragraphs.map((text) => h("p", {}, text)),
    h(
      "div",
      { class: "row end" },
      button("Cancel", () => dialog.close(), { autofocus: true }),
      button(agree, () => dialog.close("agreed"), { class: look }),
    ),
  );
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "agreed");
    });
  });
}

/** A short notice. An error stays until it is dismissed or replaced. */
export function toast(text, isError = false) {
  document.querySelector(".toast")?.remove();
  const notice = h(
    "div",
    { class: "toast", role: isError ? "alert" : "status" },
    h("span", {}, text),
    button("Dismiss", () => notice.remove(), { class: "quiet" }),
  );
  (document.querySelector("dialog[open]") ?? document.body).append(notice);
  if (!isError) setTimeout(() => notice.remove(), TOAST_MS);
}

/** An event handler that shows what went wrong: in the element `problem`, or else as a notice. */
export function reporting(action, problem) {
  let running = false; // a double click must not do the thing twice
  return async (event) => {
    if (event?.type === "submit") event.preventDefault();
    if (running) return;
    running = true;
    if (problem) say(problem, null);
    try {
      await action(event);
    } catch (error) {
      if (problem) say(problem, sentence(error.message));
      else toast(sentence(error.message), true);
    } finally {
      running = false;
    }
  };
}
