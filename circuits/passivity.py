"""Whether a circuit can give out more energy than it was given."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import connected_components

from circuits.errors import CircuitError
from circuits.nodal import NodalEquations
from circuits.parts import GROUND, Block, Part

_PORT = 50.0  # Ω
_ROUNDING = 1e-7  # of the power that comes back from the ports
_MOST_STATES = 1500
_LOWEST = 0.01  # Hz
_PER_DECADE = 12


def impossible_couplings(parts: Sequence[Part]) -> list[str]:
    """The K parts of a group of inductors whose matrix has an eigenvalue below zero, or none."""
    couplings = [part for part in parts if part.kind == "K"]
    if len(couplings) < 2:
        return []
    _, pairs = np.unique([part.refers for part in couplings], return_inverse=True)
    pairs, size = pairs.reshape(-1, 2), pairs.max() + 1
    half = sparse.csr_array(([x.value for x in couplings], tuple(pairs.T)), shape=(size, size))
    matrix = sparse.csr_array(half + half.T + sparse.eye_array(size))
    count, group = connected_components(matrix, directed=False)
    for k in range(count):
        own = np.flatnonzero(group == k)
        if np.linalg.eigvalsh(matrix[own][:, own].toarray())[0] < -1e-9:
            return [x.name for x, pair in zip(couplings, pairs, strict=True) if group[pair[0]] == k]
    return []


def check_passive_block(block: Block, highest: float) -> None:
    """As `check_passive`, with a port from each pin to the ground."""
    parts = [*block.parts, *(part for shared in block.shared for part in shared.parts)]
    check_passive(parts, [(pin, GROUND) for pin in block.pins], highest)


def check_passive(parts: Sequence[Part], ports: Sequence[tuple[str, ...]], highest: float) -> None:
    """Refuse parts that oscillate, or give power at their ports, up to `highest` (Hz).

    Only controlled sources can. A circuit is passive if it is stable with a resistor at each port,
    and its scattering matrix then has no singular value above 1.
    """
    if not any(part.kind in "EFGH" and part.value for part in parts):
        return
    loads = [Part(f"Rport__{k}", ends, _PORT) for k, ends in enumerate(ports)]
    equations = NodalEquations([*parts, *loads])
    across = np.zeros((equations.size, len(ports)), complex)
    for k, ends in enumerate(ports):
        for node, sign in zip(ends, (1, -1), strict=True):
            if node != GROUND:
                across[equations.node[node], k] += sign
    remedy = "Check the signs and gains of its controlled sources"
    poles = _poles(equations, highest) if not any(x.gain or x.line for x in parts) else np.zeros(0)
    if len(growing := poles[poles.real > 1e-6 * np.abs(poles) + 1e-6]):
        raise CircuitError(
            f"it is not passive: a current of {abs(growing[0].imag) / (2 * np.pi):.4g} Hz grows by "
            f"itself, e-fold in {1 / growing[0].real:.3g} s. {remedy}"
        )
    # A narrow band of gain lies at a pole.
    peaks = poles.imag[poles.imag > 0] * (1 + 1e-6) / (2 * np.pi)
    grid = np.geomspace(_LOWEST, highest, 2 + int(_PER_DECADE * abs(np.log10(highest / _LOWEST))))
    for frequency in (*grid, *peaks[peaks < highest]):
        volts = across.T @ equations.factored(2j * np.pi * frequency).solve(across)
        gain = np.linalg.norm(2 / _PORT * volts - np.eye(len(ports)), 2) ** 2
        if gain > 1 + _ROUNDING:
            raise CircuitError(
                f"it is not passive: at {frequency:.4g} Hz it gives back {100 * (gain - 1):.2g} % "
                f"more power than it gets from {_PORT:g} Ω. {remedy}"
            )


def _poles(equations: NodalEquations, highest: float) -> np.ndarray:
    """In 1/s, up to a hundred times the band. A very large circuit gives none."""
    dynamic, shift = equations.matrices[1], 2 * np.pi * np.sqrt(highest)
    stored = np.flatnonzero(np.diff(dynamic.indptr))
    if not 0 < len(stored) <= _MOST_STATES:
        return np.zeros(0)
    spread = equations.factored(shift).solve(dynamic[:, stored].toarray() + 0j).real
    value = np.linalg.eigvals(spread[stored])
    return shift - 1 / value[np.abs(value) > 1 / (200 * np.pi * highest)]
