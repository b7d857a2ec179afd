// What every page has: the navigation, the theme, and the banners for a simulation and a lost server.

import { api } from "./api.js";
import { button, h, say } from "./dom.js";
import { sleep } from "./time.js";

const PAGES = {
  "/": "Console",
  "/speller": "Speller",
  "/wheelchair": "Wheelchair",
  "/practice": "Practice",
  "/docs": "API",
};
const THEME = "bci-theme";
const trouble = h("p", { class: "banner bad", role: "alert", hidden: true });

function themeSwitch() {
  const root = document.documentElement;
  const isDark = () => getComputedStyle(root).colorScheme === "dark";
  if (localStorage.getItem(THEME)) root.dataset.theme = localStorage.getItem(THEME);
  const flip = () => {
    root.dataset.theme = isDark() ? "light" : "dark";
    localStorage.setItem(THEME, root.dataset.theme);
  };
  return button("", flip, { class: "quiet theme", "aria-label": "Switch between light and dark" });
}

function navigation() {
  const link = ([href, name]) => h("a", { href, "aria-current": href === location.pathname && "page" }, name);
  return h("nav", { "aria-label": "Pages" }, Object.entries(PAGES).map(link));
}

/** Calls `refresh`, again and again until it succeeds, and says meanwhile what is wrong. */
export async function persist(refresh) {
  for (;;) {
    try {
      const result = await refresh();
      say(trouble, null);
      return result;
    } catch (error) {
      say(trouble, `${error.message} Trying again…`);
      await sleep(2);
    }
  }
}

/** Calls `refresh` every `seconds` while the page is in view. */
export async function poll(refresh, seconds) {
  for (;;) {
    if (!document.hidden) await persist(refresh);
    await sleep(seconds);
  }
}

/** Draws the frame of the page, and resolves to the server's description of itself. */
export async function startPage() {
  const brand = h("a", { class: "brand", href: "/" }, h("img", { src: "/static/icon.svg", alt: "" }), "bci-server");
  const version = h("span", { class: "muted version" });
  const header = h("header", { class: "top" }, brand, navigation(), version, themeSwitch());
  document.body.prepend(header, trouble);
  const server = await persist(() => api.get("/v1/server"));
  version.textContent = `v${server.version}`;
  if (server.simulation) {
    const text = " The person and the amplifier are simulated. What they intend reaches the decoder as EEG alone.";
    header.after(h("p", { class: "banner", id: "simulation-banner" }, h("strong", {}, "Simulation."), text));
  }
  return server;
}
