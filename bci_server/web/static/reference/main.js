// A reader for the server's OpenAPI document.

import { api, download } from "../lib/api.js";
import { reporting } from "../lib/dialogs.js";
import { byId, fill, h } from "../lib/dom.js";
import { persist, startPage } from "../lib/shell.js";

await startPage();
const spec = await persist(() => api.get("/openapi.json"));

const nameOf = (reference) => reference.split("/").at(-1);
const resolve = (schema = {}) => (schema.$ref ? spec.components.schemas[nameOf(schema.$ref)] : schema);
const inline = (text = "") => text.split("`").map((part, index) => (index % 2 ? h("code", {}, part) : part));
const prose = (text) => text && text.split("\n\n").map((paragraph) => h("p", {}, inline(paragraph)));

function typeOf(schema = {}) {
  const alternatives = schema.anyOf ?? schema.oneOf;
  if (schema.$ref) return nameOf(schema.$ref);
  if (alternatives) return alternatives.map(typeOf).join(" or ");
  if (schema.enum) return schema.enum.map((value) => JSON.stringify(value)).join(" or ");
  return schema.type === "array" ? `list of ${typeOf(schema.items)}` : (schema.type ?? "any");
}

function table(fields) {
  const row = ({ name, schema = {}, required, description = schema.description }) => {
    const usual = schema.default != null && `default ${JSON.stringify(schema.default)}`;
    const facts = [typeOf(schema), required && "required", usual].filter(Boolean).join(", ");
    return h(
      "tr",
      {},
      h("td", {}, h("code", {}, name)),
      h("td", { class: "muted" }, facts),
      h("td", {}, inline(description)),
    );
  };
  return fields.length > 0 && h("table", {}, h("tbody", {}, fields.map(row)));
}

function content(title, { content: types = {}, description }, withFields) {
  const [mediaType, { schema } = {}] = Object.entries(types)[0] ?? [];
  const { properties = {}, required = [] } = resolve(schema?.items ?? schema?.anyOf?.[0] ?? schema);
  const fields = Object.entries(properties).map(([name, each]) => ({
    name,
    schema: each,
    required: required.includes(name),
  }));
  const facts = [description, mediaType, schema?.items && typeOf(schema)].filter(Boolean).join(" · ");
  return [h("p", {}, h("strong", {}, title), " ", h("span", { class: "muted" }, facts)), withFields && table(fields)];
}

function route({ method, address, summary, description, parameters = [], requestBody, responses = {} }) {
  return h(
    "details",
    { class: "route" },
    h(
      "summary",
      {},
      h("span", { class: `method ${method}` }, method),
      h("code", {}, address),
      h("span", { class: "muted" }, summary),
    ),
    h(
      "div",
      { class: "stack" },
      prose(description),
      parameters.length > 0 && [h("h3", {}, "Parameters"), table(parameters)],
      requestBody && content("Body", requestBody, true),
      Object.entries(responses).map(([status, response]) => content(status, response, status.startsWith("2"))),
    ),
  );
}

const operations = Object.entries(spec.paths).flatMap(([address, methods]) =>
  Object.entries(methods).map(([method, operation]) => ({ method, address, ...operation })),
);

function show() {
  const wanted = byId("filter").value.trim().toLowerCase();
  const found = operations.filter((each) =>
    `${each.method} ${each.address} ${each.summary}`.toLowerCase().includes(wanted),
  );
  const section = ([tag, members]) =>
    h("section", { class: "card" }, h("header", {}, h("h2", {}, tag)), members.map(route));
  fill(byId("routes"), [...Map.groupBy(found, ({ tags }) => tags?.[0] ?? "server")].map(section));
  byId("no-route").hidden = found.length > 0;
}

fill(byId("description"), prose(spec.info.description));
byId("filter").oninput = show;
byId("save").onclick = reporting(() => download("/openapi.json", "openapi.json"));
show();
