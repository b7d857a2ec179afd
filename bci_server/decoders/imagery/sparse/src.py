"""Sparse representation classification."""

from bci_server.core.arrays import FloatArray, IntArray
from bci_server.decoders.imagery.sparse.band_search import BandSearchDecoder, Dictionary
from bci_server.decoders.imagery.sparse.codes import SOLVERS, class_residuals, smoothed_l0
from bci_server.decoders.options import option


class Src(BandSearchDecoder):
    name = "src"
    summary = "Multiclass CSP features as a sparse sum of the training trials; the class that explains most wins."

    solver: str = option(
        "lasso", "Basis pursuit, orthogonal matching pursuit, LASSO or smoothed L0.", choices=tuple(SOLVERS)
    )

    def _build(self, points: FloatArray, labels: IntArray) -> Dictionary:
        return {"atoms": points, "labels": labels}

    def _residuals(self, dictionary: Dictionary, points: FloatArray) -> FloatArray:
        atoms = dictionary["atoms"]
        codes = SOLVERS[self.solver](atoms, points)
        return class_residuals(atoms, dictionary["labels"], self.task.class_count, points, codes)

    def _trial_residuals(self, train: FloatArray, labels: IntArray, test: FloatArray) -> FloatArray:
        """Always by smoothed L0, the one solver that takes all the test trials at once."""
        return class_residuals(train, labels, self.task.class_count, test, smoothed_l0(train, test))
