"""A finished run as one small file: a NumPy .npz archive, which holds no pickle."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ripplebeam.errors import StudyError
from ripplebeam.files.folder import whole_file
from ripplebeam.jobs.job import Job, Tracked
from ripplebeam.jobs.store import part, under

FORMAT_VERSION = 1

Array = NDArray[Any]

# The columns that are kept, in the units of beam.record.UNITS, and the bits of each one's
# mantissa. The paired differences of the emittances need 1e-6; a curve needs 1e-3.
_BITS = {
    **dict.fromkeys(("emittance_x", "emittance_y"), 20),
    **dict.fromkeys(("action_x", "action_y"), 14),
    **dict.fromkeys(("sigma_x", "sigma_y", "halo_2", "halo_4", "lost"), 10),
    **dict.fromkeys(("sigma_z", "xy", "coupling_xy", "coupling_xz", "coupling_yz"), 7),
}
_SNAPSHOTS = ("snapshot_turns", "action_edges", "action_counts", "action_beyond", "emittance_999")


@dataclass(frozen=True, eq=False)
class Record:
    turns: dict[str, Array]  # row n is the beam after n turns
    snapshots: dict[str, Array]  # as in ripplebeam.observer.UNITS
    settings: dict[str, Any]  # the whole study, resolved
    growth_from: int  # the last turn of injection


def write_record(path: Path, job: Job, tracked: Tracked) -> None:
    columns = np.array([_rounded(tracked.turns[name], bits) for name, bits in _BITS.items()])
    header = {
        "format_version": FORMAT_VERSION,
        "columns": list(_BITS),
        "growth_from": tracked.growth_from,
        "settings": job.study.model_dump(mode="json"),
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    with whole_file(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(
            file,
            header=np.array(json.dumps(header).encode()),
            # (columns, 4, rows): like bytes lie together, which halves the file.
            turns=columns.view(np.uint8).reshape(*columns.shape, 4).transpose(0, 2, 1).copy(),
            **under(
                "snapshots", {name: tracked.snapshots[name].astype("<f4") for name in _SNAPSHOTS}
            ),
        )


def read_record(path: Path) -> Record:
    try:
        with path.open("rb") as file:
            arrays = dict(np.load(file, allow_pickle=False))
        header = json.loads(arrays["header"].item())
    except Exception:  # a damaged archive can raise nearly anything
        raise StudyError(f"{path} is damaged. Delete it, and its run is tracked again.") from None
    if header["format_version"] > FORMAT_VERSION:
        raise StudyError(
            f"{path} has format version {header['format_version']}, and this checkout reads up to "
            f"{FORMAT_VERSION}. Update the checkout."
        )
    columns = arrays["turns"].transpose(0, 2, 1).copy().view("<f4")[..., 0].astype(float)
    turns = dict(zip(header["columns"], columns, strict=True))
    return Record(turns, part(arrays, "snapshots"), header["settings"], header["growth_from"])


def _rounded(values: Array, bits: int) -> Array:
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(np.ldexp(mantissa, bits + 1)), exponent - bits - 1).astype("<f4")
