"""Recent trials judged afresh by `lcmv-ar`, which can do far better than the model that was in use."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci_server.control.attention import TRUE_GAIN, AttentionRule, attended, surely_attended
from bci_server.control.lag import likeliest_places, shifts_at
from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.ssvep.matched.lcmv_ar import UNLABELLED, LcmvAr
from bci_server.decoders.ssvep.shared.flicker import DISPLAYS
from bci_server.fitting.examples import filtered
from bci_server.pipeline.lessons import Labelled, Lesson, is_starting
from bci_server.pipeline.model import Model

_SURELY_RESTING = 0.05
_ROUNDS, _FOLDS = 2, 4


class Rehearing:
    def __init__(self, model: Model, student: LcmvAr, lessons: Sequence[Lesson], reach: int) -> None:
        task = student.task
        self._model, self._judge, self._reach, self._span = model, student, reach, task.span_samples
        student.task = replace(task, window_seconds=task.paradigm.span_seconds)
        self._wide = filtered(np.array([each.signal for each in lessons]), student)
        self._seen = np.array([each.outcome.samples for each in lessons])
        self._taught = np.array([UNLABELLED if each.taught is None else each.taught for each in lessons])
        # The model's own trials, unless all are to be labelled afresh.
        known = None if is_starting(model) else model.examples
        self._earlier = self._at(0 * self._seen)[:0] if known is None else known.windows(student, task.channels)
        self._earlier_labels = self._seen[:0] if known is None else known.labels
        self._earlier_lengths = self._seen[:0] if known is None else known.lengths

    def verdicts(self) -> Labelled:
        if len(self._earlier):
            shifts = self._shifts_in_todays_noise()
            windows, lengths = self._at(shifts), self._lengths(self._at(shifts))
            scores = self._scores(windows, lengths)
            if len(windows) >= len(self._earlier):  # they then have more to teach each other than the model has
                self._correct(windows, lengths, scores)
        else:
            shifts = 0 * self._seen
            windows = self._at(shifts)
            scores, lengths = self._judge.blind_scores(windows), np.full(len(windows), self._span)
            self._correct(windows, lengths, scores)
            lengths = self._lengths(windows) if (scores > self._judge.rest_score).any() else self._seen
        fit = surely_attended(self._log_odds(scores))
        return Labelled(scores.argmax(axis=1), shifts, lengths, fit, np.ones(len(fit), bool))

    def _at(self, shifts: IntArray) -> FloatArray:
        length, starts = self._judge.lead + self._span, self._reach + shifts
        return np.array([each[..., at : at + length] for each, at in zip(self._wide, starts, strict=True)])

    def _learn(self, windows: FloatArray, labels: IntArray, lengths: IntArray) -> None:
        shown = getattr(self._model.decoder, "display_", None) if len(self._earlier) else None
        self._judge.learn_as(
            np.concatenate([self._earlier, windows]),
            np.r_[self._earlier_labels, labels],
            displays=[each for each in DISPLAYS if str(each) == shown],
            lengths=np.r_[self._earlier_lengths, lengths],
        )

    def _shifts_in_todays_noise(self) -> IntArray:
        """On another day the mains and the muscles sit elsewhere, and the model in use is then too unsure to find the
        lag, or to tell attending from rest. So the judge learns the noise of the new trials first."""
        self._learn(self._at(0 * self._seen), np.full(len(self._seen), UNLABELLED), self._seen)
        shifts = shifts_at(self._judge.task.sample_rate)
        scores = np.empty((len(self._seen), len(shifts), self._judge.task.class_count))
        for length in np.unique(self._seen):
            cuts = [(start, start + length) for start in self._reach + shifts]
            scores[self._seen == length] = self._judge.scores_of_cuts(self._wide[self._seen == length], cuts)
        return shifts[likeliest_places(self._log_odds(scores))]

    def _lengths(self, windows: FloatArray) -> IntArray:
        """How much of each trial holds a response. A flicker may stop when its trial is decided, or go on: which it
        does shows in whether the evidence of the trials that ended early went on growing."""
        early = self._seen < self._span
        then, after = self._scores(windows, self._seen)[early], self._judge.scores(windows)[early]
        growth = (after - then)[np.arange(len(then)), then.argmax(axis=1)]
        return np.full(len(windows), self._span) if growth.sum() > 0 else self._seen

    def _scores(self, windows: FloatArray, lengths: IntArray) -> FloatArray:
        scores = np.empty((len(windows), self._judge.task.class_count))
        for length in np.unique(lengths):
            scores[lengths == length] = self._judge.scores(windows[lengths == length, ..., : self._judge.lead + length])
        return scores

    def _correct(self, windows: FloatArray, lengths: IntArray, scores: FloatArray) -> None:
        """Replace the scores of each part of the trials with those of a decoder that the other parts have taught."""
        folds, resting = np.arange(len(windows)) % _FOLDS, np.zeros(len(windows), bool)
        for _ in range(_ROUNDS):
            for held in (folds == fold for fold in np.unique(folds)):
                guesses = np.where(resting, UNLABELLED, scores.argmax(axis=1))
                labels = np.where(held, UNLABELLED, np.where(self._taught == UNLABELLED, guesses, self._taught))
                if len(self._earlier) or (labels != UNLABELLED).any():
                    self._learn(windows, labels, lengths)
                    scores[held] = self._scores(windows[held], lengths[held])
                else:
                    scores[held] = self._judge.rest_score
            resting = attended(self._log_odds(scores)) < _SURELY_RESTING
            if resting.all():
                return

    def _log_odds(self, scores: FloatArray) -> FloatArray:
        idle = self._judge.task.paradigm.idle
        return AttentionRule.by_theory((TRUE_GAIN,), self._judge.rest_score, idle).log_odds(scores, 0, idle)
