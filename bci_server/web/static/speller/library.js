// A user's own words, phrases and text, which the server keeps.

import { api, download, path } from "../lib/api.js";
import { confirmed, reporting, toast } from "../lib/dialogs.js";
import { byId, fill, h } from "../lib/dom.js";

const WORDS_IN_BROWSER = "bci-own-words"; // where the first release kept them

const textOf = (user) => path`/v1/users/${user}/text`;

function withWordsInBrowser(ownWords) {
  const inBrowser = localStorage.getItem(WORDS_IN_BROWSER)?.trim() ?? "";
  return ownWords.includes(inBrowser) ? ownWords : `${ownWords}\n${inBrowser}`.trim();
}

export class Library {
  #user;
  #isDemo;

  /** `user()` is the chosen name. `loaded(record)` is called with what the server has of them. */
  constructor({ user, isDemo, loaded }) {
    [this.#user, this.#isDemo, this.loaded] = [user, isDemo, loaded];
    const lines = () => byId("phrases").value.split("\n").filter((line) => line.trim());
    byId("own-words").onchange = reporting(() => this.#saveWords(byId("own-words").value));
    byId("phrases").onchange = reporting(() => api.put(textOf(user()), { phrases: lines() }));
    byId("download").onclick = reporting(() => download(`${textOf(user())}/file`, `${user()}.txt`));
    byId("delete").onclick = reporting(() => this.#delete());
  }

  async load() {
    const user = this.#user();
    const [record, users] = await Promise.all([api.get(textOf(user)), api.get("/v1/users")]);
    if (user !== this.#user()) return;
    fill(
      byId("users"),
      users.map((value) => h("option", { value })),
    );
    byId("own-words").value = withWordsInBrowser(record.own_words);
    byId("phrases").value = record.phrases.join("\n");
    this.loaded(record);
  }

  /** The words in this browser go to the first user who starts to spell in it. */
  async takeOverWords() {
    if (localStorage.getItem(WORDS_IN_BROWSER) === null) return;
    await this.#saveWords(withWordsInBrowser((await api.get(textOf(this.#user()))).own_words));
  }

  async #saveWords(words) {
    await api.put(textOf(this.#user()), { own_words: words });
    if (!this.#isDemo) localStorage.removeItem(WORDS_IN_BROWSER); // the demo's data goes when it ends
  }

  async #delete() {
    const user = this.#user();
    const warning = [`All that ${user} has written, and their words and phrases, will be gone. Undo cannot restore them.`];
    if (!(await confirmed("Delete the text and words?", warning, "Delete"))) return;
    await api.delete(textOf(user));
    await this.load();
    toast("Deleted.");
  }
}
