"""Sparse codes and dictionary pairs. Atoms and targets are columns: a dictionary is (dimensions, atoms)."""

from collections.abc import Callable
from warnings import catch_warnings, simplefilter

import numpy as np
from scipy.optimize import LinearConstraint, milp
from sklearn.linear_model import lars_path, orthogonal_mp

from bci_server.core.arrays import FloatArray, IntArray

_LASSO_PENALTY = 0.01
_MOST_LARS_STEPS = 200
_SL0_WIDTHS = 0.6 ** np.arange(14)
_SL0_STEPS = 3
_MISFIT_COST = 1e3
_ADMM_STEPS = 20
_ADMM_GROWTH = 1.2
_RIDGE = 1e-4


def basis_pursuit(dictionary: FloatArray, targets: FloatArray) -> FloatArray:
    """The least `‖x‖₁` with `Dx = y`, as a linear programme. Costly slack takes up what the atoms cannot reach."""
    dimensions, atoms = dictionary.shape
    columns = np.hstack([dictionary, np.eye(dimensions) / _MISFIT_COST])
    signed, costs = np.hstack([columns, -columns]), np.ones(2 * columns.shape[1])
    codes = np.full((atoms, targets.shape[1]), np.nan)
    for code, target in zip(codes.T, targets.T, strict=True):
        solution = milp(costs, constraints=LinearConstraint(signed, target, target), options={"presolve": False}).x
        if solution is not None:
            code[:] = np.subtract(*solution.reshape(2, -1))[:atoms]
    return codes


def matching_pursuit(dictionary: FloatArray, targets: FloatArray) -> FloatArray:
    """Orthogonal matching pursuit, with half as many atoms as there are dimensions."""
    count = max(min(dictionary.shape) // 2, 1)
    with catch_warnings():
        simplefilter("ignore", RuntimeWarning)  # that fewer atoms were enough
        return orthogonal_mp(dictionary, targets, n_nonzero_coefs=count).reshape(dictionary.shape[1], -1)


def lasso(dictionary: FloatArray, targets: FloatArray) -> FloatArray:
    """The least `½‖y − Dx‖² + λ‖x‖₁`, by least-angle regression."""
    settings = {"alpha_min": _LASSO_PENALTY / len(dictionary), "max_iter": _MOST_LARS_STEPS, "return_path": False}
    with catch_warnings():
        simplefilter("ignore")  # that an atom which repeats another was dropped
        return np.column_stack([lars_path(dictionary, y, method="lasso", **settings)[2] for y in targets.T])


def smoothed_l0(dictionary: FloatArray, targets: FloatArray) -> FloatArray:
    """Gradient steps up `Σ exp(−x²/2σ²)`, each projected back on `Dx = y`, as σ falls."""
    inverse = dictionary.T @ np.linalg.pinv(dictionary @ dictionary.T, hermitian=True)
    codes = inverse @ targets
    widest = 2 * np.abs(codes).max(axis=0) + 1e-12
    for share in _SL0_WIDTHS:
        sharpness = -0.5 / (share * widest) ** 2
        for _ in range(_SL0_STEPS):
            codes -= 2 * codes * np.exp(np.maximum(sharpness * codes**2, -50))
            codes -= inverse @ (dictionary @ codes - targets)
    return codes


SOLVERS: dict[str, Callable[[FloatArray, FloatArray], FloatArray]] = {
    "bp": basis_pursuit,
    "omp": matching_pursuit,
    "lasso": lasso,
    "sl0": smoothed_l0,
}


def class_residuals(
    dictionary: FloatArray, labels: IntArray, classes: int, targets: FloatArray, codes: FloatArray
) -> FloatArray:
    """(targets, classes): `‖y − D_k x_k‖`, what each class's own atoms leave unexplained."""
    rebuilt = [dictionary[:, labels == label] @ codes[labels == label] for label in range(classes)]
    return np.linalg.norm(targets - np.array(rebuilt), axis=1).T


def dictionary_pair(
    own: FloatArray, others: FloatArray, atoms: int, gamma: float, lam: float, rounds: int
) -> tuple[FloatArray, FloatArray, list[float]]:
    """One class's synthesis dictionary D, its analysis dictionary P, and the objective after each round.

    Minimises `‖Y − DA‖² + γ‖PY − A‖² + λ‖PȲ‖²`, and a slight ridge on P, with `‖d‖ ≤ 1`, by turns in A, P and D.
    D starts as the leading directions of Y, so nothing is random.
    """
    identity = np.eye(len(own))
    penalty = lam * others @ others.T + _RIDGE * identity
    to_analysis = gamma * np.linalg.solve(gamma * own @ own.T + penalty, own).T
    synthesis = np.linalg.eigh(own @ own.T)[1][:, ::-1][:, :atoms]
    analysis = synthesis.T
    history = []
    for _ in range(rounds):
        normal = synthesis.T @ synthesis + gamma * np.eye(len(analysis))
        codes = np.linalg.solve(normal, (synthesis.T + gamma * analysis) @ own)
        analysis = codes @ to_analysis
        # ADMM is cut short, so its answer is taken only where it is the better one.
        options = (synthesis, _bounded_atoms(own, codes, synthesis))
        misfits = [float(np.sum((own - each @ codes) ** 2)) for each in options]
        synthesis = options[int(np.argmin(misfits))]
        coding = gamma * np.sum((analysis @ own - codes) ** 2) + np.sum(analysis @ penalty * analysis)
        history.append(min(misfits) + float(coding))
    return synthesis, analysis, history


def _bounded_atoms(targets: FloatArray, codes: FloatArray, start: FloatArray) -> FloatArray:
    """The least `‖Y − DA‖²` with `‖d‖ ≤ 1`, by ADMM."""
    values, vectors = np.linalg.eigh(codes @ codes.T)
    fit, bounded, dual, step = targets @ codes.T, start, np.zeros_like(start), 1.0
    for _ in range(_ADMM_STEPS):
        free = (fit + step * (bounded - dual)) @ (vectors / (values + step)) @ vectors.T
        bounded = free + dual
        bounded = bounded / np.maximum(np.sqrt((bounded * bounded).sum(axis=0)), 1)
        dual = (dual + free - bounded) / _ADMM_GROWTH
        step *= _ADMM_GROWTH
    return bounded
