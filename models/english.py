"""Builds the speller's table of English word triples from the US English language model that PocketSphinx ships.

    pip install pocketsphinx && python models/english.py

PocketSphinx can give one n-gram's probability but cannot list them, so its file is read here, and checked against it.
The table's format is described in `bci_server/speller/language/triples.py`.
"""

import re
from pathlib import Path

import numpy as np
import pocketsphinx
import wordfreq

from bci_server.speller.language.triples import ENGLISH, STEPS_A_NAT, VERSION

SOURCE = Path(pocketsphinx.get_model_path("en-us/en-us.lm.bin"))
KEPT = 600_000  # of pairs, and of triples
NAT = np.log(1.0001)  # the unit of the file's logarithms
LEVELS = 1 << 16


def unpack(content: bytes, offset: int, count: int, widths: list[int]) -> tuple[list[np.ndarray], int]:
    """The fields of `count` + 1 bit-packed records, and where they end."""
    size = ((count + 1) * sum(widths) + 7) // 8 + 8
    at_each_byte = np.ndarray(size - 7, "<u8", content, offset, strides=1)
    bits, fields = np.arange(count + 1, dtype=np.uint64) * sum(widths), []
    for width in widths:
        fields.append((at_each_byte[bits >> 3] >> (bits & 7) & (1 << width) - 1).astype(np.int64))
        bits += width
    return fields, offset + size


def read_source() -> tuple[list[str], np.ndarray, tuple[np.ndarray, ...], tuple[np.ndarray, ...]]:
    """The words, their probabilities, and the pairs and triples: each one's words, its probability, the probability
    that the shorter context gives, and the weight of that."""
    content, offset = SOURCE.read_bytes(), len("Trie Language Model") + 1
    n_words, n_pairs, n_triples = np.frombuffer(content, "<u4", 3, offset).tolist()
    tables = np.exp(NAT * np.frombuffer(content, "<f4", 3 * LEVELS, offset + 16).reshape(3, -1).astype(float))
    offset += 16 + 12 * LEVELS
    singles = np.frombuffer(content, [("p", "<f4"), ("weight", "<f4"), ("first", "<u4")], n_words + 1, offset)
    word_bits = n_words.bit_length()
    (before, weight, level, first), offset = unpack(
        content, offset + singles.nbytes, n_pairs, [word_bits, 16, 16, n_triples.bit_length()]
    )
    (two_before, triple_level), offset = unpack(content, offset, n_triples, [word_bits, 16])
    words = content[offset + 4 :].decode().split("\0")[:n_words]

    alone = np.exp(NAT * singles["p"].astype(float))
    alone[words.index("<s>")] = alone[words.index("</s>")]  # as a context, a sentence's start is as common as its end
    last = np.repeat(np.arange(n_words), np.diff(singles["first"].astype(int)))
    before, pair_p, pair_weight = before[: len(last)], tables[0][level[: len(last)]], tables[1][weight[: len(last)]]
    pair = np.repeat(np.arange(len(last)), np.diff(first[: len(last) + 1]))
    two_before, triple_p = two_before[: len(pair)], tables[2][triple_level[: len(pair)]]
    codes = last * n_words + before
    order = np.argsort(codes)
    context = order[np.searchsorted(codes[order], before[pair] * n_words + two_before).clip(max=len(last) - 1)]
    context_p = alone[two_before] * pair_p[context]
    pairs = (np.c_[before, last], pair_p, alone[last], np.exp(NAT * singles["weight"][before]), alone[before])
    triples = (np.c_[two_before, before[pair], last[pair]], triple_p, pair_p[pair], pair_weight[context], context_p)

    library = pocketsphinx.NGramModel.readfile(str(SOURCE))
    for grams, p, *_ in (pairs, triples):
        theirs = [library.prob([words[index] for index in gram[::-1]]) for gram in grams[::9973]]
        np.testing.assert_allclose(np.log(p[::9973]), NAT * np.array(theirs), atol=0.01)
    return words, alone, pairs, triples


def quantised(probabilities: np.ndarray) -> np.ndarray:
    return np.round(-STEPS_A_NAT * np.log(probabilities)).clip(0, 255).astype(np.uint8)


def pruned(name: str, numbers: np.ndarray, size: int, grams, p, shorter_p, weight, context_p) -> dict[str, np.ndarray]:
    """The n-grams that tell most, each with what it adds to the shorter context's weighted probability."""
    grams, added = numbers[grams], p - weight * shorter_p
    worth = context_p * (p * np.log(p / (weight * shorter_p)) - added)
    usable = np.flatnonzero((grams >= 0).all(axis=1) & (grams[:, -1] < size) & (added > 0))
    kept = usable[np.argsort(-worth[usable])[:KEPT]]
    codes = np.ravel_multi_index(grams[kept, :-1].T, (size + 1,) * (grams.shape[1] - 1))
    order = np.lexsort((grams[kept, -1], codes))
    contexts, counts = np.unique(codes, return_counts=True)
    return {
        f"{name}_context_steps": np.diff(contexts, prepend=0).astype(np.uint32),
        f"{name}_counts": counts.astype(np.uint16),
        f"{name}_words": grams[kept[order], -1].astype(np.uint16),
        f"{name}_levels": quantised(added[kept[order]]),
    }


def main() -> None:
    words, alone, pairs, triples = read_source()
    source = dict(zip(words, alone.tolist(), strict=False))
    listed = [word for word in wordfreq.top_n_list("en", 60_000) if re.fullmatch("[a-z]+('[a-z]+)?", word)]
    vocabulary = sorted(word for rank, word in enumerate(listed) if word in source or rank < 30_000)
    number_of = {word: number for number, word in enumerate([*vocabulary, "<s>"])}
    numbers = np.array([number_of.get(word, -1) for word in words])
    single = np.array([0.8 * source.get(word, 0) + 0.2 * wordfreq.word_frequency(word, "en") for word in vocabulary])
    np.savez_compressed(
        ENGLISH,
        version=VERSION,
        words=np.frombuffer(" ".join(vocabulary).encode(), np.uint8),
        levels=quantised(single / single.sum()),
        **pruned("pair", numbers, len(vocabulary), *pairs),
        **pruned("triple", numbers, len(vocabulary), *triples),
    )


if __name__ == "__main__":
    main()
