"""distilgpt2, run with numpy: the extra `bci-server[language]`."""

from collections import OrderedDict
from collections.abc import Sequence
from functools import lru_cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from bci_server.core.arrays import FloatArray
from bci_server.core.errors import ModelError

REPOSITORY = "distilbert/distilgpt2"
_LIBRARIES = ("huggingface_hub", "safetensors", "tokenizers")
_HEADS = 12
_MOST_PIECES = 96  # of the person's text; the rest is too far back to matter
_REMEMBERED = 512
# The model was trained on web pages. A few lines of everyday talk tell it what kind of text follows.
_PRELUDE = (
    "Things I said to my family and friends today:\nHow are you feeling?\nI would like something to drink.\n"
    "Can you help me with this?\nThat sounds good to me.\nWhat time are we leaving?\nI'm glad you came.\n"
)


def is_installed() -> bool:
    return all(find_spec(name) for name in _LIBRARIES)


def _fetch(name: str) -> str:
    """The file's path. Once it is on the disk, no server is asked."""
    from huggingface_hub import hf_hub_download, try_to_load_from_cache

    cached = try_to_load_from_cache(REPOSITORY, name)
    return cached if isinstance(cached, str) else hf_hub_download(REPOSITORY, name)


class Network:
    """The model reads a text in pieces, each a word or a part of one. What it made of a run of pieces is remembered, so
    a further word costs one step."""

    def __init__(self, tokens: Sequence[str]) -> None:
        if not is_installed():
            raise ModelError("The neural language model is not installed. In your clone: pip install '.[language]'")
        from safetensors.numpy import load_file
        from tokenizers import Tokenizer

        try:
            tokenizer = Tokenizer.from_file(_fetch("tokenizer.json"))
            weights = load_file(_fetch("model.safetensors"))
        except Exception as error:  # each of the three libraries, and each version, has errors of its own
            raise ModelError(
                f"{REPOSITORY} could not be fetched from Hugging Face ({type(error).__name__})."
            ) from error
        # From version 1.0 on, only a compiled tokenizer encodes.
        self._tokenizer: Any = tokenizer.compile() if hasattr(tokenizer, "compile") else tokenizer
        self._weights = {name.removeprefix("transformer."): array for name, array in weights.items()}
        self._layers = sum(name.endswith("ln_1.weight") for name in weights)
        self._prelude = tuple(self._pieces(_PRELUDE))
        # By the pieces so far: the last one's keys and values in each layer, and the last layer's output for it.
        self._steps: OrderedDict[tuple[int, ...], tuple[FloatArray, FloatArray]] = OrderedDict()
        words = [token.rstrip() for token in tokens]
        small, capital = [f" {word}" for word in words], [word.capitalize() for word in words]
        self._first_pieces = [
            np.array([self._pieces(form)[0] for form in forms])
            for forms in (small, [f" {word}" for word in capital], capital)
        ]
        self._next_piece = lru_cache(256)(self._predict)
        self._next_piece(self._prelude)  # now, and not while the person waits for their keys

    def after(self, text: str, shares: FloatArray) -> FloatArray:
        """Each token's probability after `text`. Tokens that begin with the same piece divide its probability in
        proportion to their `shares`."""
        opening = not text.strip() or text.rstrip(" ")[-1] == "\n"
        pieces = self._pieces(text.strip(" "))
        beyond = max(0, len(pieces) - _MOST_PIECES)
        # Cut in long strides, since each new cut means reading the text again.
        next_piece = self._next_piece(self._prelude + tuple(pieces[-(-beyond // 48) * 48 :]))
        probabilities = np.zeros(len(shares))
        for first in self._first_pieces[2:] if opening else self._first_pieces[:2]:
            probabilities += next_piece[first] * shares / np.bincount(first, shares)[first]
        return probabilities / probabilities.sum()

    def _pieces(self, text: str) -> list[int]:
        return self._tokenizer.encode(text).ids

    def _predict(self, pieces: tuple[int, ...]) -> FloatArray:
        runs = [pieces[: length + 1] for length in range(len(pieces))]
        known = next((at for at, run in enumerate(runs) if run not in self._steps), len(runs))
        if known < len(runs):
            memories, outputs = self._read(pieces[known:], [self._steps[run][0] for run in runs[:known]])
            self._steps.update(zip(runs[known:], zip(memories, outputs, strict=True), strict=True))
        for run in runs:
            self._steps.move_to_end(run)
        while len(self._steps) > _REMEMBERED:
            self._steps.popitem(last=False)
        return _softmax(self._weights["wte.weight"] @ self._steps[pieces][1])

    def _read(self, pieces: tuple[int, ...], earlier: list[FloatArray]) -> tuple[FloatArray, FloatArray]:
        """GPT-2's forward pass over further pieces: their (pieces, layers, 2, heads, size) keys and values, and
        their (pieces, width) outputs."""
        known, count = len(earlier), len(pieces)
        state = self._weights["wte.weight"][list(pieces)] + self._weights["wpe.weight"][known : known + count]
        size = state.shape[1] // _HEADS
        memories = np.empty((known + count, self._layers, 2, _HEADS, size), np.float32)
        if earlier:
            memories[:known] = earlier
        unseen = np.triu(np.full((count, known + count), -np.inf, np.float32), known + 1)
        for layer in range(self._layers):
            block = f"h.{layer}"
            mixed = self._linear(self._normal(state, f"{block}.ln_1"), f"{block}.attn.c_attn")
            mixed = mixed.reshape(count, 3, _HEADS, size)
            memories[known:, layer] = mixed[:, 1:]
            keys, values = memories[:, layer].transpose(1, 2, 0, 3)
            attention = _softmax(mixed[:, 0].swapaxes(0, 1) @ keys.swapaxes(1, 2) / size**0.5 + unseen)
            state = state + self._linear((attention @ values).swapaxes(0, 1).reshape(count, -1), f"{block}.attn.c_proj")
            wide = self._linear(self._normal(state, f"{block}.ln_2"), f"{block}.mlp.c_fc")
            wide = wide / 2 * (1 + np.tanh((2 / np.pi) ** 0.5 * (wide + 0.044715 * wide * wide * wide)))
            state = state + self._linear(wide, f"{block}.mlp.c_proj")
        return memories[known:].copy(), self._normal(state, "ln_f")

    def _linear(self, state: FloatArray, name: str) -> FloatArray:
        return state @ self._weights[f"{name}.weight"] + self._weights[f"{name}.bias"]

    def _normal(self, state: FloatArray, name: str) -> FloatArray:
        scaled = (state - state.mean(axis=-1, keepdims=True)) / np.sqrt(state.var(axis=-1, keepdims=True) + 1e-5)
        return scaled * self._weights[f"{name}.weight"] + self._weights[f"{name}.bias"]


def _softmax(logits: FloatArray) -> FloatArray:
    odds = np.exp(logits - logits.max(axis=-1, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)
