"""Dictionary pair learning."""

import numpy as np

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.imagery.sparse.band_search import BandSearchDecoder, Dictionary
from bci_server.decoders.imagery.sparse.codes import dictionary_pair
from bci_server.decoders.options import option

_EXAMPLES_FOR_AN_ATOM = 30
_ROUNDS = 20
_ROUNDS_IN_SEARCH = 1


class Dpl(BandSearchDecoder):
    name = "dpl"
    summary = "Multiclass CSP features, and a pair of dictionaries for each class; no solver at run time."

    atoms: int = option(0, "Atoms for each class; 0 for one to every 30 of its examples.", bounds=(0, 64))
    coding_weight: float = option(
        1.0, "γ: how closely the analysis dictionary must give the codes.", bounds=(1e-3, 100)
    )
    rejection_weight: float = option(0.1, "λ: how strongly it must ignore the other classes.", bounds=(0, 100))

    def _build(self, points: FloatArray, labels: IntArray, rounds: int = _ROUNDS) -> Dictionary:
        classes = self.task.class_count
        # As many atoms as dimensions would rebuild the other classes just as well.
        atoms = min(self.atoms or max(len(labels) // (classes * _EXAMPLES_FOR_AN_ATOM), 1), len(points) // 2)
        weights = (self.coding_weight, self.rejection_weight / (classes - 1))
        pairs = [
            dictionary_pair(points[:, labels == label], points[:, labels != label], atoms, *weights, rounds)
            for label in range(classes)
        ]
        return {"projections": np.array([synthesis @ analysis for synthesis, analysis, _ in pairs])}

    def _residuals(self, dictionary: Dictionary, points: FloatArray) -> FloatArray:
        return np.linalg.norm(points - dictionary["projections"] @ points, axis=1).T

    def _trial_residuals(self, train: FloatArray, labels: IntArray, test: FloatArray) -> FloatArray:
        return self._residuals(self._build(train, labels, _ROUNDS_IN_SEARCH), test)
