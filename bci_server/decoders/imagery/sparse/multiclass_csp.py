"""Common spatial patterns for any number of classes, by joint approximate diagonalisation."""

from warnings import catch_warnings, simplefilter

import numpy as np
import scipy.linalg

from bci_server.core.arrays import FloatArray

_DIRECTIONS_FOR_A_CLASS = 3
_MOST_SWEEPS = 15


def multiclass_csp(covariances: FloatArray, count: int) -> FloatArray:
    """Up to `count` filters, (filters, channels), for positive definite (classes, channels, channels) covariances.

    They make all the covariances nearly diagonal (two: exactly), and come in the order of `label_information`.
    """
    mean = covariances.mean(axis=0)
    if len(covariances) == 2:
        filters = scipy.linalg.eigh(covariances[0], mean, check_finite=False)[1].T
    else:
        span = _telling_span(covariances, max(2 * count, _DIRECTIONS_FOR_A_CLASS * len(covariances)))
        filters = _diagonaliser(span @ covariances @ span.T) @ span
    variances = np.sum(filters @ covariances * filters, axis=2)
    best = np.argsort(-label_information(variances), kind="stable")[:count]
    return filters[best] / np.sqrt(variances.mean(axis=0)[best, None])


def label_information(variances: FloatArray) -> FloatArray:
    """The mutual information of each component with the label, from its (classes, components) variances v.

    With v scaled to a mean of one, `−mean(log v)/2 − 3/16 (mean(v²) − 1)²`, a series that holds for small contrasts.
    The second term is kept below half of the first, or the strongest components would come last.
    """
    shares = variances / variances.mean(axis=0)
    gaussian = -0.5 * np.log(shares).mean(axis=0)
    return gaussian - np.minimum(3 / 16 * (np.mean(shares**2, axis=0) - 1) ** 2, gaussian / 2)


def _telling_span(covariances: FloatArray, count: int) -> FloatArray:
    """The whitened directions in which the classes differ most. Diagonalising only these is far quicker."""
    whitener = np.linalg.inv(np.linalg.cholesky(covariances.mean(axis=0)))
    contrasts = whitener @ covariances @ whitener.T - np.eye(len(whitener))
    return np.linalg.eigh((contrasts @ contrasts).sum(axis=0))[1].T[::-1][:count] @ whitener


def _diagonaliser(white: FloatArray) -> FloatArray:
    """For matrices whose mean is the identity."""
    try:  # imported here, as a live model never needs it
        from pyriemann.geometry.ajd import uwedge
    except ImportError:  # its place before 0.12
        from pyriemann.utils.ajd import uwedge  # type: ignore[no-redef, unused-ignore]

    identity = np.eye(white.shape[1])
    start = np.linalg.eigh(np.tensordot(np.sqrt(np.arange(len(white))), white, axes=1))[1].T
    with catch_warnings(), np.errstate(all="ignore"):
        simplefilter("ignore")  # that it has not converged: the leading components settle first
        try:
            found = uwedge(np.array([identity, *white]), init=start.copy(), n_iter_max=_MOST_SWEEPS, eps=1e-5)[0]
        except np.linalg.LinAlgError:
            return start
    return found if np.isfinite(found).all() else start
