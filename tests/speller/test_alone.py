"""Resting, sleeping, and the commands."""

import numpy as np
import pytest

from bci_server.speller import Call, Lesson, Said, Speller, Writing
from bci_server.speller.watch import SignalWatch, electrode_trouble
from bci_server.speller.writing import Draft
from tests.support.spelling import NAMED, choose, key_of, look_at, look_away, noisy, numbered, write


def heard(speller):
    return [event for event in speller.take_events() if not isinstance(event, Lesson)]


@pytest.mark.parametrize(("count", "strength"), [(4, 1.2), (4, 3), (40, 2.2), (40, 4)])
def test_looking_away_types_next_to_nothing_and_ends_in_sleep(count, strength):
    look, chosen = noisy(strength), 0
    for _ in range(8):
        speller = Speller(numbered(count))
        for _ in range(140):
            look(speller, None)
            chosen += speller.chosen is not None
        assert speller.asleep
    assert chosen <= 2


@pytest.mark.parametrize("labels", [numbered(2), NAMED], ids=len)
def test_only_following_the_moving_key_wakes_it(labels):
    speller = Speller(labels)
    choose(speller, "more", "sleep")
    assert speller.asleep and sum(map(bool, speller.keys.values())) == 2
    for label in (labels[0], labels[-1]):
        for _ in range(50):
            look_at(speller, label)
    for _ in range(5):
        look_away(speller)
    assert speller.asleep and speller.text == ""
    began = speller.trials
    choose(speller, "wake")
    assert not speller.asleep and 3 <= speller.trials - began <= 6
    write(speller, "good morning")


@pytest.mark.parametrize("label", ["E", "word1", "backspace", "clear"])
def test_staring_at_one_key_soon_does_nothing_more_and_undo_restores_the_text(label):
    text = "It has been a long day, and I have much to say about it. " * 3
    speller = Speller(NAMED, writing=Writing(Draft(text)))
    for _ in range(60):
        look_at(speller, label)
    assert speller.asleep
    while speller.writing.undo:
        speller.command("undo")
    assert speller.text == text


def test_a_million_can_be_written_but_staring_at_a_digit_ends_in_sleep_too():
    speller = Speller(NAMED)
    choose(speller, "more", "symbols", *"1000000")
    zero = key_of(speller, "0")
    for _ in range(30):
        look_at(speller, zero)
    assert speller.asleep and len(speller.text) <= 21


def test_after_a_rest_one_trial_that_looks_sure_types_nothing_but_a_second_does():
    speller = Speller(NAMED)
    for _ in range(8):
        look_away(speller)
    look_at(speller, "K")
    assert speller.text == ""
    look_at(speller, "K")
    assert speller.text == "K"
    look_at(speller, "N", attending=0.05)
    assert speller.text == "K"


def test_a_pause_costs_no_trial():
    def pausing(speller, label):
        for _ in range(3 if speller.text.endswith(" ") else 0):
            look_away(speller)
            assert not speller.chosen
        look_at(speller, label)
        looks.append(label)

    looks = []
    write(Speller(NAMED), "we need more apples", pausing)
    assert len(looks) == write(Speller(NAMED), "we need more apples")


@pytest.mark.parametrize("labels", [numbered(4), NAMED], ids=len)
def test_speaking_answering_and_calling_by_gaze(labels):
    speller = Speller(labels)
    write(speller, "hello.")
    choose(speller, "more", "speak", "more", "keep")
    write(speller, "hello. come in")
    choose(speller, "more", "speak", "more", "speak", "more", "yes", "more", "no", "more", "phrases", "Hello.")
    assert heard(speller) == [Said(text) for text in ("Hello.", "Come in", "Come in", "Yes", "No", "Hello.")]
    choose(speller, "more", "call")
    assert heard(speller) == [Call()] and speller.writing.calling
    choose(speller, "more")
    assert key_of(speller, "call") is None
    choose(speller, "answer")
    assert not speller.writing.calling and speller.text == "Hello. Come in "


@pytest.mark.parametrize("count", [2, 4, 12])
@pytest.mark.parametrize("text", ["", "I w", "I want ", "Come in. "])
def test_with_few_keys_the_way_to_a_call_writes_nothing(count, text):
    speller = Speller(numbered(count), writing=Writing(Draft(text)))
    choose(speller, "more", "call")
    assert speller.text == text and speller.trials <= 18 / np.log2(count)


def test_no_single_selection_clears_the_text_or_calls():
    for label in NAMED:
        speller = Speller(NAMED, writing=Writing(Draft("Hi ")))
        look_at(speller, label)
        assert speller.text.startswith("H") and Call() not in heard(speller)


def test_only_a_lasting_trouble_is_a_reason_to_call():
    watch, trouble = SignalWatch(10), electrode_trouble({"Oz": "flat"})
    for second in range(60):
        watch.pass_second(trouble if second % 3 == 0 else None)
        assert watch.reason is None
    for second in range(12):
        watch.pass_second(trouble if second != 5 else None)
    assert watch.reason == "Check the electrode Oz (flat)."
    for _ in range(3):
        assert watch.reason
        watch.pass_second(None)
    watch.pass_second(trouble)
    assert watch.reason is None
