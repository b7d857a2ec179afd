"""The languages that can be spelled, and how a text falls into tokens.

A token is a word in small letters with what ends it: a space or, in French and Italian, an apostrophe.
"""

import re
import tomllib
import unicodedata
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path

from bci_server.core.errors import OptionError, suggestion

DATA = Path(__file__).with_name("data")
SENTENCE_END = re.compile(r"[.?!…]+(?=[\s\"»”)]|$)|\n")


@dataclass(frozen=True, eq=False)
class Language:
    code: str
    name: str
    letters: str
    captions: dict[str, str]
    phrases: list[str]
    withheld: str
    elided: list[str] = field(default_factory=list)
    marks: str = ""  # punctuation that only this language has

    @cached_property
    def endings(self) -> str:
        return " '" if self.elided else " "

    @cached_property
    def _token(self) -> re.Pattern[str]:
        return re.compile(f"[^{self.endings}]*[{self.endings}]")

    @cached_property
    def _word(self) -> re.Pattern[str]:
        return re.compile(r"[^\W\d_]+'?" if self.elided else r"[^\W\d_]+(?:'[^\W\d_]+)*")

    @cached_property
    def _small(self) -> dict[int, str]:
        return {ord(letter.upper()): letter for letter in self.letters if len(letter.upper()) == 1}

    def fold(self, text: str) -> str:
        """The text with this language's letters small. Unlike `str.lower`, it never changes the length."""
        return text.translate(self._small)

    def split(self, folded: str) -> tuple[list[str], str]:
        """The whole tokens, and the start of the next."""
        tokens = self._token.findall(folded)
        return tokens, folded[sum(map(len, tokens)) :]

    def sentences(self, text: str) -> list[list[str]]:
        """The tokens of each sentence of any text, with their capitals. The last is the unfinished one, if empty."""
        text = unicodedata.normalize("NFC", text).replace("’", "'")
        return [
            [word if word[-1] in self.endings else f"{word} " for word in self._word.findall(sentence)]
            for sentence in SENTENCE_END.split(text)
        ]

    def can_spell(self, token: str) -> bool:
        return not token.strip(self.letters + " ")


@cache
def languages() -> dict[str, Language]:
    described = tomllib.loads((DATA / "languages.toml").read_text(encoding="utf-8"))
    return {code: Language(code, **fields) for code, fields in described.items()}


def language_named(code: str) -> Language:
    if code not in languages():
        raise OptionError(f"The speller has no language '{str(code)[:20]}'. {suggestion(code, languages())}")
    return languages()[code]
