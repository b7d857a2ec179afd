import numpy as np
import pytest

from bci_server.core.errors import ModelError
from bci_server.speller import Speller
from bci_server.speller.language import neural
from bci_server.speller.language.languages import language_named, languages
from bci_server.speller.language.lexicon import lexicon_of
from bci_server.speller.language.model import LanguageModel, network_for
from tests.support.spelling import NAMED, write

ENGLISH = language_named("en")
needs_extra = pytest.mark.skipif(not neural.is_installed(), reason="needs the extra bci-server[language]")


def likeliest(model, text):
    return model.tokens[model.after(text).argmax()]


def test_the_words_before_are_its_context():
    model = LanguageModel(ENGLISH)
    assert [likeliest(model, text) for text in ("The United ", "She has as much right as anyone ")] == [
        "states ",
        "else ",
    ]


@pytest.mark.parametrize("language", languages().values(), ids=languages())
def test_the_next_characters_share_all_of_a_beginnings_probability(language):
    model = LanguageModel(language)
    model.learn("qqq ъъъ")
    assert set(language.captions) == set(ENGLISH.captions)
    for start in ("", language.letters[0], language.letters[-3] * 2):
        after = [model.begins("", start + character) for character in f"{language.letters} "]
        assert sum(after) == pytest.approx(model.begins("", start)) and min(after) > 0
    assert model.begins("", "") == pytest.approx(1)


def test_german_has_its_sharp_s_and_french_its_elisions():
    german, french = (lexicon_of(language_named(code)).known for code in ("de", "fr"))
    assert {f"{word} " for word in ("straße", "heißt", "außer", "dass", "wasser", "aussehen", "masse")} <= german
    assert "strasse " not in german and {"l'", "qu'", "aujourd'"} <= french


def test_ordinary_words_are_not_withheld():
    for code, words in {
        "en": "class assume cocktail title spice therapist",
        "nl": "negeren",
        "ru": "хлеб себя",
    }.items():
        assert not any(map(lexicon_of(language_named(code)).withholds, words.split()))


def test_without_the_extra_the_light_model_is_used_and_the_neural_one_says_what_to_install(monkeypatch):
    monkeypatch.setattr(neural, "is_installed", lambda: False)
    monkeypatch.delenv("BCI_LANGUAGE_MODEL")
    assert not Speller(NAMED).is_neural
    with pytest.raises(ModelError, match=r"pip install '.\[language\]'"):
        neural.Network([])


@needs_extra
def test_the_neural_model_is_the_default_for_english_and_looks_further_back(monkeypatch):
    monkeypatch.delenv("BCI_LANGUAGE_MODEL")
    speller = Speller(NAMED)
    assert speller.is_neural and not Speller(NAMED, "de").is_neural
    sentence = "the pilot said that the plane would land at the airport"
    assert write(speller, sentence) < write(Speller(NAMED, language_model="light"), sentence)


@needs_extra
def test_what_the_network_remembers_changes_no_probability():
    network, shares = network_for(ENGLISH, "neural"), lexicon_of(ENGLISH).frequencies
    for text in ("Once ", "Once upon ", "Once more ", "Once upon a "):
        stepwise = network.after(text, shares)
    assert lexicon_of(ENGLISH).tokens[stepwise.argmax()] == "time "
    network._steps.clear()
    network._next_piece.cache_clear()
    np.testing.assert_allclose(network.after("Once upon a ", shares), stepwise, rtol=1e-2)
    assert network.after("Word after word. " * 400, shares).sum() == pytest.approx(1)
