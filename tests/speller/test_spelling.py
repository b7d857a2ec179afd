import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_server.core.errors import OptionError
from bci_server.speller import Lesson, Speller, Writing
from bci_server.speller.language.languages import languages
from bci_server.speller.typist import key_towards
from bci_server.speller.writing import Draft
from tests.support.spelling import NAMED, choose, key_of, look_at, noisy, numbered, offered, write


@pytest.mark.parametrize(
    "labels", [numbered(2), numbered(4), numbered(12), numbered(32), NAMED, numbered(256)], ids=len
)
def test_any_text_can_be_written_with_any_number_of_targets(labels):
    speller = Speller(labels)
    write(speller, "call zxqwy at 9:45. i'm in, ok?")
    assert speller.text == "Call zxqwy at 9:45. I'm in, ok? "


@pytest.mark.parametrize("labels", [numbered(4), NAMED], ids=len)
@pytest.mark.parametrize(
    ("language", "text"),
    [
        ("de", "Ich heiße und grüße"),
        ("es", "¿Él está mañana?"),
        ("fr", "À l'école, j'ai du cœur"),
        ("it", "Perché c'è già"),
        ("nl", "Één idee"),
        ("pt", "Não há ação"),
        ("ru", "Съешь ещё чаю"),
    ],
)
def test_languages_keep_their_letters(labels, language, text):
    speller = Speller(labels, language)
    letters = [each.result.lower() for some in speller.keys.values() for each in some if each.kind == "letter"]
    assert set(letters) >= {" ", *languages()[language].letters}
    write(speller, text)
    assert speller.text == f"{text} "


def test_named_keys_keep_their_keyboard_and_hold_one_choice_each():
    speller = Speller(NAMED)
    write(speller, "we")
    keys = speller.keys
    assert all(len(some) == 1 for some in keys.values())
    assert [keys[label][0].result for label in ("A", "space", ".")] == ["We a", "We  ", "We. "]
    assert [keys[label][0].kind for label in ("word1", "backspace", "speak")] == ["word", "erase", "command"]


def test_one_sure_trial_writes_even_the_least_likely_letter():
    for label in "QXZ-":
        speller = Speller(NAMED, writing=Writing(Draft("Thank yo")))
        look_at(speller, label)
        assert speller.text == f"Thank yo{label.lower()}"


def test_with_few_keys_the_letters_rest_in_runs_of_the_alphabet():
    speller = Speller(numbered(12))
    at_home = [each.name for some in speller.keys.values() for each in some if each.name.isalpha() and not each.moved]
    letters = [name for name in at_home if len(name) == 1]
    assert letters == sorted(letters) and len(letters) > 20


@given(st.integers(2, 45), st.lists(st.tuples(st.integers(0, 44), st.floats(0, 1), st.floats(0, 1)), max_size=25))
def test_whatever_it_is_shown_there_is_a_way_back_and_the_text_is_a_choices_result(count, trials):
    speller = Speller(numbered(count), sleep_after=3)
    for target, sure, attending in trials:
        keys, text = speller.keys, speller.text
        choices = [each for some in keys.values() for each in some]
        assert list(keys) == numbered(count) and [each.kind for each in choices].count("erase") == 1
        if not speller.look(dict.fromkeys(keys, 1 / count), 0.5, False):
            assert speller.keys == keys
        look_at(speller, speller.labels[target % count], sure, attending)
        assert speller.text in {text, *(each.result for each in choices)}


def test_the_language_model_settles_a_doubt_and_ends_a_trial_sooner():
    def doubt_between(one, other):
        speller = Speller(NAMED, writing=Writing(Draft("I am thirs")))
        probabilities = dict.fromkeys(NAMED, 0.0) | {key_of(speller, one): 0.5, other: 0.5}
        return speller.look(probabilities, 0.999, False), speller.text

    assert doubt_between("thirsty", "Q") == (True, "I am thirsty ")
    assert doubt_between("j", "Q") == (False, "I am thirs")


def test_trials_that_decide_nothing_add_up():
    speller = Speller(NAMED)
    look_at(speller, "K", 0.3)
    assert speller.text == ""
    for _ in range(2):
        look_at(speller, "K", 0.3)
        if speller.text:
            break
    assert speller.text == "K"


def test_a_word_corrects_the_letters_before_it():
    speller = Speller(NAMED, writing=Writing(Draft("Thank you very ")))
    probabilities = dict.fromkeys(NAMED, 0.0) | {"N": 0.999, key_of(speller, "much"): 0.001}
    speller.look(probabilities, 0.999, True)
    assert speller.text == "Thank you very n"
    choose(speller, "much")
    assert speller.text == "Thank you very much "


def test_erase_takes_back_a_whole_selection_and_undo_restores_anything():
    speller = Speller(NAMED)
    write(speller, "thank you")
    choose(speller, "very", ".")
    texts = []
    for names in (["backspace"], ["backspace"], ["more", "erase_word"], ["more", "clear"], *[["more", "undo"]] * 2):
        choose(speller, *names)
        texts.append(speller.text)
    assert texts == ["Thank you very ", "Thank you ", "Thank ", "", "Thank ", "Thank you "]


@settings(max_examples=10)
@given(st.sampled_from([2, 3, 4, 6, 12, 25, 33]), st.text("aeqstxz' ", min_size=1, max_size=7))
def test_a_sure_person_never_gets_stuck(count, letters):
    write(Speller(numbered(count)), f"so {letters}k")


def test_a_person_who_is_half_right_can_write():
    assert write(Speller(numbered(32)), "please open the window", noisy(2.1)) < 90


def test_it_learns_a_persons_names_with_their_capitals_and_their_sentences():
    speller, sentence = Speller(NAMED), "ask ozymandias about the marmalade."
    write(speller, "ask ozymandias")
    choose(speller, "more", "capital")
    first = write(speller, sentence)
    speller.command("clear")
    later = Speller(NAMED, writing=speller.writing)
    assert write(later, sentence) < first and later.trials <= 8
    assert later.text == "Ask Ozymandias about the marmalade. "


def test_own_words_are_offered_at_once():
    speller = Speller(NAMED, "fr", writing=Writing(own_words="Hélène?\nZoubida"))
    assert {"Hélène", "Zoubida"} & set(offered(speller))
    assert write(speller, "zoubida et hélène") <= 6 and speller.text == "Zoubida et Hélène "


@pytest.mark.parametrize(("language", "start", "word"), [("en", "Oh fuc", "fuck"), ("de", "So eine scheiß", "scheiße")])
def test_an_obscenity_is_offered_only_once_the_person_has_written_it(language, start, word):
    speller = Speller(NAMED, language, writing=Writing(Draft(start)))
    assert not [each for each in offered(speller) if word[:4] in each]
    write(speller, f"{start.rpartition(' ')[0]} {word}.")
    assert word in offered(Speller(NAMED, language, writing=Writing(Draft(start), learned=speller.writing.learned)))


def test_text_that_stands_labels_its_trials_better_than_the_decoder_did():
    speller, look, truths, guesses = Speller(numbered(12)), noisy(2.4, seed=1), [], []

    def noting(speller, label):
        guesses.append(look(speller, label))
        truths.append(label)

    write(speller, "could you bring my reading glasses from the kitchen table.", noting)
    lessons = [each for each in speller.take_events() if isinstance(each, Lesson)]
    assert len(lessons) > 0.4 * len(truths)
    taught = sum(each.label == truths[each.trial] for each in lessons)
    assert taught >= 0.95 * len(lessons) and taught > sum(guesses[each.trial] == truths[each.trial] for each in lessons)


def test_a_change_of_mind_teaches_nothing():
    speller = Speller(NAMED)
    write(speller, "my")
    first = speller.trials
    write(speller, "my zebra")
    second = speller.trials
    write(speller, "my head hurts.")
    taught = {each.trial for each in speller.take_events() if isinstance(each, Lesson)}
    assert taught and not taught & set(range(first, second))


def test_a_long_text_scrolls_out_of_reach_and_nothing_is_lost():
    text = "This is one sentence of many. " * 70
    speller = Speller(NAMED, writing=Writing(Draft(text)))
    speller.scroll()
    assert (
        speller.writing.earlier + speller.text == text and speller.text.startswith("This") and len(speller.text) < 1400
    )
    look_at(speller, key_towards(speller.keys, speller.text, f"{speller.text}I "))
    assert speller.text.endswith(("many. I ", "many. I"))


@pytest.mark.parametrize("text", ["İstanbul ǅ 😀 <b>", "x" * 500, "l'" * 200, "  \n\n", "a b c " * 50, "ПРИВЕТ мир"])
@pytest.mark.parametrize("language", ["en", "fr"])
def test_it_goes_on_from_any_text(text, language):
    speller = Speller(NAMED, language, writing=Writing(Draft(text), own_words=text))
    choose(speller, "space")
    write(speller, f"{speller.text}ok")
    assert speller.text.startswith(text)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Speller(["one"]), "2 to 256"),
        (lambda: Speller(numbered(257)), "2 to 256"),
        (lambda: Speller(["a", "a"]), "different"),
        (lambda: Speller(NAMED, "eng"), "Did you mean 'en'"),
        (lambda: Speller(NAMED, language_model="large"), "light"),
        (lambda: Speller("ab").look({"a": 1.0}, 1.0, True), "probability of b"),
        (lambda: Speller("ab").look({"a": math.nan, "b": 0.0}, 1.0, True), "probability of a"),
        (lambda: Speller("ab").look({"a": 1.0, "b": 0.0}, math.nan, True), "attending"),
        (lambda: Speller("ab").command("shout"), "speak"),
    ],
)
def test_mistakes_are_explained(make, words):
    with pytest.raises(OptionError, match=words):
        make()
