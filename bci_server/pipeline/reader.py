"""A model on the electrodes that are sound just now."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from bci_server.core.arrays import FloatArray
from bci_server.decoders.base import Scorer
from bci_server.dsp.contact import substitution
from bci_server.pipeline.frontend import Frontend
from bci_server.pipeline.model import Model


class Reader:
    """Gives a model its windows, and scores them. A new one takes over whenever the model or the electrodes change.

    The model may be one that was fitted without some of the front end's channels. Where it needs a channel that is
    `dropped`, it gets what the others predict.
    """

    def __init__(
        self,
        model: Model,
        frontend: Frontend,
        continuous: bool,
        dropped: Collection[int] = (),
        covariance: FloatArray | None = None,
        unusable: str | None = None,
        sound_from: int = 0,
    ) -> None:
        self.model, self._frontend, self._unusable, self._sound_from = model, frontend, unusable, sound_from
        decoder, bands = model.decoder, model.decoder.bands()
        self.scorer = (decoder.uncued() if continuous else decoder).scorer()
        self._bands = None if bands == frontend.bands else [frontend.bands.index(band) for band in bands]
        self._unwanted_lead = frontend.lead - decoder.lead
        self._mixing: FloatArray | None = None
        if not unusable and (dropped or decoder.task.channels != frontend.channels):
            whole = np.eye(len(frontend.channels)) if covariance is None else substitution(covariance, dropped)
            self._mixing = whole[[frontend.channels.index(name) for name in decoder.task.channels]]

    def trouble(self, start: int, stop: int) -> str | None:
        """Why these samples are unusable, or None."""
        late = "an electrode was bad at the time" if stop < self._sound_from else None
        return self._frontend.trouble(start, stop) or self._unusable or late

    def window(self, start: int, stop: int) -> FloatArray:
        """(bands, channels, lead + samples), which may be a view of the front end's buffer."""
        window = self._frontend.window(start + self._unwanted_lead, stop)
        if self._bands is not None:
            window = window[self._bands]
        return window if self._mixing is None else self._mixing @ window

    def scores(self, start: int, stop: int, aside: bool = False) -> FloatArray:
        """A window that is scored `aside` has no bearing on the scores of those that are not."""
        scorer = self._other_scorer if aside else self.scorer
        scorer.catch_up()
        return scorer.score(self.window(start, stop), start)

    @cached_property
    def _other_scorer(self) -> Scorer:
        return self.model.decoder.scorer()
