"""A person's text, phrases and words: all that is worth keeping of a speller."""

import re
from dataclasses import dataclass, field, replace

from bci_server.core import limits
from bci_server.speller.language.languages import SENTENCE_END

_UNDONE = 30
_STOPS = 60
_LEARNED_CHARACTERS = 100_000
_LAST_WORD = re.compile(r"\S*\s*\Z")
_SENTENCE_START = re.compile(r"(\A|[.?!…][\"»”)]*\s|\n)[\s\"«“(¿¡]*\Z")


def starts_sentence(before: str) -> bool:
    return bool(_SENTENCE_START.search(before[-20:]))


def capitalised(word: str) -> str:
    first = word[:1].upper()
    return first + word[1:] if len(first) == 1 else word


def agreeing(one: str, other: str) -> int:
    """How many first characters two texts share, capitals aside."""
    if other.startswith(one):
        return len(one)
    pairs = enumerate(zip(one, other, strict=False))
    return next((at for at, (a, b) in pairs if a != b and a.lower() != b.lower()), min(len(one), len(other)))


def last_word_at(text: str) -> int:
    start = max(0, len(text) - 200)
    found = _LAST_WORD.search(text, start)
    return found.start() if found else start


@dataclass(frozen=True)
class Draft:
    """The text at one moment. Each number is a place in it."""

    text: str = ""
    stops: tuple[int, ...] = ()  # where each of the last selections left it, for erasing
    said: int = 0  # what lies before has been spoken
    learned: int = 0  # what lies before is known to the language model

    @property
    def last_sentence(self) -> str:
        text = self.text.rstrip()
        ends = [found.end() for found in SENTENCE_END.finditer(text) if found.end() < len(text)]
        return text[max(ends, default=0) :].strip()

    def becoming(self, text: str) -> "Draft":
        same = agreeing(self.text, text)
        stops = {stop for stop in self.stops if stop < same} | {same, len(text)}
        word = same if same == len(self.text) else last_word_at(text[:same] + "x")
        return Draft(text, tuple(sorted(stops))[-_STOPS:], min(self.said, word), min(self.learned, word))


@dataclass
class Writing:
    """`earlier` is text that has scrolled out of the speller's reach. `own_words` is any text that somebody gave for
    its words, and `learned` what the person has let stand, cleared or not. `phrases` are None until changed."""

    draft: Draft = field(default_factory=Draft)
    undo: list[Draft] = field(default_factory=list)
    earlier: str = ""
    own_words: str = ""
    learned: str = ""
    phrases: list[str] | None = None
    language: str = "en"
    asleep: bool = False
    calling: bool = False

    @property
    def erased(self) -> str:
        """The text without what the last selection added, so that a wrong word costs one selection to mend."""
        text, stops = self.draft.text, self.draft.stops
        erased = text[: stops[-2] if len(stops) > 1 else -1]
        took_a_space = self.undo and self.undo[-1].text == f"{erased} " and not text.startswith(f"{erased} ")
        return f"{erased} " if took_a_space and len(text) > len(erased) + 1 else erased

    def write(self, text: str) -> None:
        if text != self.draft.text:
            draft = self.draft.becoming(text)
            if self.undo and self.undo[-1].text == text:
                draft = replace(draft, stops=self.undo[-1].stops)
            self.undo, self.draft = [*self.undo, self.draft][-_UNDONE:], draft

    def take_back(self) -> None:
        if self.undo:
            self.draft = self.undo.pop()

    def say(self) -> str:
        """What has not been spoken yet, or else the last sentence again."""
        words = self.draft.text[self.draft.said :].strip()
        self.draft = replace(self.draft, said=len(self.draft.text))
        return words if any(map(str.isalnum, words)) else self.draft.last_sentence

    def let_stand(self, end: int) -> tuple[str, str]:
        """Count the text up to `end` as learned. Returns the part that is newly so, and what came before it."""
        text, start = self.draft.text, self.draft.learned
        if end <= start:
            return "", ""
        parted = self.learned.endswith(text[max(0, start - 20) : start]) if start else self.learned[-1:] in "\n"
        self.learned = (self.learned + ("" if parted else "\n") + text[start:end])[-_LEARNED_CHARACTERS:]
        self.draft = replace(self.draft, learned=end)
        return text[start:end], text[:start]

    def scroll(self) -> bool:
        """Move the older half of a long text to `earlier`. Every choice carries the text, so it must stay short."""
        draft, half = self.draft, limits.SPELLER_TEXT_CHARACTERS // 2
        if len(draft.text) <= 2 * half:
            return False
        stretch = draft.text[-half - 300 : -half]
        cut = (
            len(draft.text)
            - half
            - len(stretch)
            + (stretch.rfind(". ") + 2 if ". " in stretch else stretch.rfind(" ") + 1)
        )
        gone = draft.text[:cut]

        def shortened(each: Draft) -> Draft:
            stops = tuple(stop - cut for stop in each.stops if stop >= cut)
            return Draft(each.text[cut:], stops, max(0, each.said - cut), max(0, each.learned - cut))

        self.earlier += gone
        self.draft, self.undo = shortened(draft), [shortened(each) for each in self.undo if each.text.startswith(gone)]
        return True
