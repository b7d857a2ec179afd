// Speaking and copying the text.

import { toast } from "../lib/dialogs.js";

globalThis.speechSynthesis?.getVoices(); // browsers start loading their voices at the first call

/** Only with a voice on this computer: any other would send the text to its maker. False if it has none. */
export function speak(text, language) {
  const local = (globalThis.speechSynthesis?.getVoices() ?? []).filter(({ localService }) => localService);
  const voice = local.find(({ lang }) => lang.startsWith(language)) ?? local[0];
  if (!voice) return false;
  const utterance = Object.assign(new SpeechSynthesisUtterance(text), { voice, lang: voice.lang });
  speechSynthesis.cancel();
  speechSynthesis.speak(utterance);
  return true;
}

export async function copy(element) {
  try {
    await navigator.clipboard.writeText(element.textContent.trimEnd());
    toast("Copied.");
  } catch {
    getSelection().selectAllChildren(element);
    toast("The browser keeps this page from the clipboard. The text is selected: press Ctrl+C.");
  }
}
