"""The text decoder: probabilities of targets in, text out. It has no clock, socket or EEG. Read `speller.py` first."""

from bci_server.speller.choices import Call, Choice, Lesson, Said
from bci_server.speller.speller import Speller
from bci_server.speller.writing import Writing

__all__ = ["Call", "Choice", "Lesson", "Said", "Speller", "Writing"]
