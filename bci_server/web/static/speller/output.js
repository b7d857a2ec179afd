// Speaking and copying the text.

import { toast } from "../lib/dialogs.js";

globalThis.speechSynthesis?.getVoices(); // browsers start loading their voices at the first call

/** Only with a voice on this computer: any other would send the text to its maker. */
export function speak(text, language) {
  const local = (globalThis.speechSynthesis?.getVoices() ?? []).filter(({ localService }) => localService);
  const voice = local.find(({ lang }) => lang.startsWith(language)) ?? local[0];
  if (!voice) return toast("This browser has no voice on this computer. Install one in the system's speech settings.");
  const utterance = Object.assign(new SpeechSynthesisUtterance(text), { voice, lang: voice.lang });
  speechSynthesis.cancel();
  speechSynthesis.speak(utterance);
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
