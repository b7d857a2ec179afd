// Building elements. Strings always become text nodes, so nothing from the server is ever read as markup.

export const byId = (id) => document.getElementById(id);

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, children);
}

export const h = (tag, attributes = {}, ...children) => build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Replace an element's children. Lists are flattened; null, false and empty text are left out. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

/** Leaves unchanged text alone, so that a screen reader announces a live region only when it has news. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Show a message in an element, which is hidden while there is none. */
export function say(element, text) {
  setText(element, text ?? "");
  element.hidden = !text;
}

/** Give a select its [value, text] choices. It keeps its value where it can, and else takes `preferred`. */
export function setChoices(select, choices, preferred) {
  const shown = [...select.options].map((option) => [option.value, option.textContent]);
  if (JSON.stringify(shown) === JSON.stringify(choices)) return;
  const current = shown.length ? select.value : null;
  fill(
    select,
    choices.map(([value, text]) => h("option", { value }, text)),
  );
  const kept = [current, preferred].find((wanted) => choices.some(([value]) => value === wanted));
  if (kept !== undefined) select.value = kept;
}

/** A renderer that skips arguments it has just drawn, so that polling does not take the keyboard's focus away. */
export function onChange(render) {
  let drawn;
  return (...values) => {
    const key = JSON.stringify(values);
    if (key === drawn) return;
    drawn = key;
    render(...values);
  };
}

export const button = (text, onclick, attributes = {}) => h("button", { type: "button", onclick, ...attributes }, text);

export const pill = (text, state = text) => h("span", { class: "pill", "data-state": state }, text);
