"""The study of PIMMS, and its spill in our tracker."""

import argparse
import math
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ripplebeam
from ripplebeam.analyses.spill.case import SpillCase
from ripplebeam.analyses.spill.setting import SpillSetting
from ripplebeam.jobs.session import open_session
from ripplebeam.study.model import Study

FIGURES = Path(__file__).parents[2] / "docs" / "figures"
_FILES = "PIMM.seq", "betatron.str"
_FAMILIES = "MB", "XR"  # besides the main circuit, which is QF1


def data_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="holds lattices/pimms/: see validation/README.md")
    return parser


def pimms(data: Path, settings: dict[str, Any] | None = None) -> Study:
    files = [str(data.resolve() / "lattices" / "pimms" / name) for name in _FILES]
    path = Path(__file__).with_name("pimms.toml")
    return ripplebeam.load_study(path, {"lattice.file": files} | (settings or {}))


def one_line(frequency: float, volts: float, family: str = "") -> dict[str, Any]:
    """The settings for a line of this peak across one family's string, and no other."""
    keys = {"": "supply.lines"} | {name: f"supply.families.{name}.lines" for name in _FAMILIES}
    line = [{"frequency": frequency, "differential": volts}]
    return {key: line if name == family else [] for name, key in keys.items()}


def volts_for(study: Study, frequency: float, ripple: float) -> float:
    """The peak across QF1's string that gives this peak ΔI/I, by Ohm's law."""
    own = study.circuit
    ohms = own.cells * abs(own.magnet.resistance + 2j * math.pi * frequency * own.magnet.inductance)
    return ripple * own.dc_current * ohms


@dataclass(frozen=True)
class OwnSpill:
    """One beam with the study's ripple. The times are those of one core, in s."""

    setting: SpillSetting
    case: SpillCase
    planning: float
    tracking: float

    @classmethod
    def of(cls, study: Study) -> "OwnSpill":
        with open_session("spill", study, progress=False, threads=1) as session:
            start = time.process_time()
            setting = SpillSetting.of(session, study)
            planned = time.process_time()
            tracked = session.track(jobs := setting.with_ripple())
            tracking = time.process_time() - planned
            return cls(setting, SpillCase(setting.case(jobs, tracked)), planned - start, tracking)
