"""Finds one species in an openPMD file, and loads its records as they are stored.

HDF5 is read with h5py, since openpmd-api refuses the files of the BeamPhysics extension. ADIOS,
JSON and TOML need openpmd-api.
"""

import difflib
import json
import shutil
import subprocess
import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from beam.arrays import FloatArray
from beam.errors import BeamError, ChoiceNeeded
from beam.extras import install_hint

MAX_PARTICLES = 10_000_000
RECORDS = (
    *("position", "positionOffset", "momentum", "momentumOffset", "time", "timeOffset"),
    *("mass", "charge", "weighting", "weight", "particleStatus"),
)
_OTHER_BACK_ENDS = (".bp", ".bp4", ".bp5", ".json", ".toml")
_TIME_LIMIT = 300  # s
_DAMAGED = "it is damaged, cut short, or does not follow openPMD. Write or copy it again."


@dataclass(frozen=True, eq=False)
class Component:
    values: FloatArray  # in SI units; a single number if it is the same for all particles
    attributes: Mapping[str, Any]  # its own and its record's


@dataclass(frozen=True, eq=False)
class Species:
    components: Mapping[str, Component]  # by names such as "position/x" and "time"
    attributes: Mapping[str, Any]
    count: int


def load_species(path: Path, species: str | None, iteration: int | None) -> Species:
    """With None, the file must hold only one."""
    import h5py

    if not path.exists():
        raise BeamError("there is no such file. Check the path.")
    try:
        if path.is_file() and h5py.is_hdf5(path):
            # Through Python's file, which does not clash with a handle that h5py has on it already.
            with path.open("rb") as stream, h5py.File(stream) as file:
                return _from_hdf5(file, species, iteration)
        if path.suffix.lower() in _OTHER_BACK_ENDS:
            return _through_api(path, species, iteration)
    except BeamError:
        raise
    except PermissionError:
        raise BeamError("it may not be read. Check its permissions.") from None
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError, IndexError):
        raise BeamError(_DAMAGED) from None
    raise BeamError("it is not openPMD in HDF5, ADIOS (.bp) or JSON. Convert it to one of these.")


def text(value: Any) -> str:
    """A string attribute, however it was stored."""
    value = np.ravel(value)[0]
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _from_hdf5(file: Any, species: str | None, iteration: int | None) -> Species:
    if "openPMD" not in file.attrs:
        raise BeamError("it is HDF5, but not openPMD: its root has no attribute openPMD.")
    if text(file.attrs["openPMD"]).split(".")[0] not in ("1", "2"):
        raise BeamError(f"it is openPMD {text(file.attrs['openPMD'])}; versions 1 and 2 are read.")
    if "particlesPath" not in file.attrs:
        raise BeamError("it holds no particles.")
    head, numbered, tail = text(file.attrs["basePath"]).partition("%T")
    group = _child(file, head)
    if numbered and text(file.attrs.get("iterationEncoding", "")) != "variableBased":
        names = {int(name): name for name in group}
        group = _child(group, names[_choose(sorted(names), iteration, "iteration")] + tail)
    group = _child(group, text(file.attrs["particlesPath"]))
    if "position" not in group:  # BeamPhysics may leave out the species' own group
        group = _child(group, _choose(list(group), species, "species"))

    components, sizes = {}, {}
    for name, record in ((name, _child(group, name)) for name in RECORDS if name in group):
        scalar = hasattr(record, "shape") or "value" in record.attrs
        for axis in [""] if scalar else list(record):
            node, label = _child(record, axis), f"{name}/{axis}".rstrip("/")
            attributes, constant = {**record.attrs, **node.attrs}, not hasattr(node, "shape")
            if not constant and (node.external or node.is_virtual):
                raise BeamError(f"{label} lies in another file. Store it in this one.")
            sizes[label] = _size(attributes.get("shape", 1) if constant else node.shape)
            components[label] = _component(None if constant else node[()], attributes)
    return Species(components, dict(group.attrs), _count(sizes))


def _child(group: Any, path: str) -> Any:
    import h5py

    for name in (part for part in path.split("/") if part not in ("", ".")):
        if isinstance(group.get(name, getlink=True), h5py.ExternalLink):
            raise BeamError(f"{name} lies in another file. Store it in this one.")
        group = group[name]
    return group


def _through_api(path: Path, species: str | None, iteration: int | None) -> Species:
    if find_spec("openpmd_api") is None:
        raise BeamError(f"{path.suffix} needs openpmd-api. {install_hint('openpmd')}")
    with TemporaryDirectory() as folder:
        copy = Path(folder) / "particles.h5"
        source = Path(folder) / f"source{path.suffix.lower()}"  # the library knows no capitals
        try:
            source.symlink_to(path.resolve())
        except OSError:  # Windows lets few users make links
            (shutil.copytree if path.is_dir() else shutil.copyfile)(path, source)
        arguments = json.dumps([str(source), str(copy), species, iteration, RECORDS, MAX_PARTICLES])
        command = [sys.executable, "-P", str(Path(__file__).with_name("convert.py")), arguments]
        try:
            subprocess.run(command, capture_output=True, check=True, timeout=_TIME_LIMIT)
        except subprocess.CalledProcessError:
            raise BeamError(_DAMAGED) from None
        except subprocess.TimeoutExpired:
            raise BeamError(f"it was not read within {_TIME_LIMIT} s. Save it as HDF5.") from None
        return load_species(copy, species, iteration)


def _choose(found: Collection[Any], wanted: Any, kind: str) -> Any:
    listed = ", ".join(map(str, found if len(found) < 9 else [*[*found][:7], "…", [*found][-1]]))
    if not found:
        raise BeamError("it holds no particles.")
    if wanted is None and len(found) > 1:
        raise ChoiceNeeded(f"it holds more than one {kind} ({listed}).", kind)
    if wanted is not None and wanted not in found:
        near = difflib.get_close_matches(wanted, found, 1) if isinstance(wanted, str) else []
        hint = f"Did you mean {near[0]}?" if near else f"It holds {listed}."
        raise BeamError(f"it holds no {kind} {wanted}. {hint}")
    return next(iter(found)) if wanted is None else wanted


def _size(shape: Any) -> int:
    size = int(np.prod(shape, dtype=float))
    if size > MAX_PARTICLES:
        raise BeamError(f"it holds {size:,} particles; the limit is {MAX_PARTICLES:,}.")
    return size


def _count(sizes: Mapping[str, int]) -> int:
    count = max(sizes.values(), default=0)
    for name, size in sizes.items():
        if size != count and (size != 1 or name.startswith(("position/", "momentum/"))):
            raise BeamError(f"{name} has {size:,} entries, and other records have {count:,}.")
    return count


def _component(values: Any, attributes: dict[str, Any]) -> Component:
    stored = np.ravel(attributes["value"] if values is None else values).astype(float)
    return Component(stored * float(np.ravel(attributes.get("unitSI", 1.0))[0]), attributes)
