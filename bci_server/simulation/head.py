"""A simulated head: where its sources lie, and how they reach the electrodes. It depends on the person alone."""

from collections.abc import Sequence

import numpy as np

from bci_server.core.arrays import FloatArray
from bci_server.core.channels import channel_key
from bci_server.core.electrodes import positions

BACKGROUND_SOURCES = 40
VISUAL_SITES = ("Oz", "PO3", "PO4")
ALPHA_SITES = ("O1", "O2", "Pz")
# The hands' and the feet's areas, then the places that other mental tasks engage.
RHYTHM_SITES = ("C4", "C3", "Cz", "F3", "P4", "P3", "F4", "T7", "T8", "Fz")
MOTOR_SITES = 3


def _unit(vectors: FloatArray) -> FloatArray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def dipole_gains(electrodes: FloatArray, places: FloatArray, moments: FloatArray) -> FloatArray:
    """(sources, electrodes): m·d / |d|³ for d from source to electrode, with 1 right above an upright dipole."""
    offsets = electrodes[None] - places[:, None]
    potentials = np.einsum("sek,sk->se", offsets, moments) / np.linalg.norm(offsets, axis=2) ** 3
    return potentials * (1 - np.linalg.norm(places, axis=1, keepdims=True)) ** 2


class Head:
    """Each set of gains is (sources, electrodes)."""

    def __init__(self, person: int, electrodes: Sequence[str]) -> None:
        self._random = random = np.random.default_rng([person, 0])
        self._electrodes = np.nan_to_num(positions(electrodes))  # one with no known place sees a faint mixture
        directions = random.normal(size=(BACKGROUND_SOURCES, 3))
        directions[:, 2] = np.abs(directions[:, 2]) - 0.3
        self.background = dipole_gains(
            self._electrodes,
            _unit(directions) * random.uniform(0.4, 0.7, (BACKGROUND_SOURCES, 1)),
            _unit(random.normal(size=(BACKGROUND_SOURCES, 3))),
        )
        self.visual = self._beneath(VISUAL_SITES, radius=0.6)
        self.alpha = self._beneath(ALPHA_SITES, radius=0.55)
        self.rhythms = self._beneath(RHYTHM_SITES, radius=0.62)
        self.eyes = self._beneath(("Fpz",), radius=0.5)
        self.alpha_hz = random.uniform(9.3, 10.9)
        self.mu_hz = random.uniform(10.3, 12.0)
        self.beta_hz = random.uniform(19.0, 23.0)
        self.visual_latencies = random.uniform(0.115, 0.135) + np.array([0.0, 0.008, 0.013])
        self.harmonic_phases = np.array([0.0, *random.uniform(-1.0, 1.0, 3)])

    def _beneath(self, sites: Sequence[str], radius: float) -> FloatArray:
        directions = _unit(positions(sites) + self._random.normal(0, 0.05, (len(sites), 3)))
        moments = _unit(directions + self._random.normal(0, 0.15, directions.shape))
        return dipole_gains(self._electrodes, radius * directions, moments)


def _motor_sites(label: str) -> tuple[int, ...]:
    """A hand quietens the opposite hemisphere, and the feet the midline."""
    key = channel_key(label)
    found = [index for index, side in enumerate(("left", "right")) if side in key]
    return (*found, 2) if any(word in key for word in ("feet", "foot", "forward")) else tuple(found)


def sites_of(label: str, labels: Sequence[str]) -> tuple[int, ...]:
    """The `RHYTHM_SITES` that a task quietens. No two of a paradigm's active `labels` get the same ones."""
    spare = range(MOTOR_SITES, len(RHYTHM_SITES))
    everywhere = range(len(RHYTHM_SITES))
    subsets = [tuple(site for site in everywhere if mask >> site & 1) for mask in range(1, 1 << len(RHYTHM_SITES))]
    free = iter(sorted((sites for sites in subsets if sites[-1] in spare), key=lambda s: (len(s), s[0] not in spare)))
    given: dict[str, tuple[int, ...]] = {}
    for each in sorted(labels):
        motor = _motor_sites(each)
        given[each] = motor if motor and motor not in given.values() else next(free)
    return given[label]
