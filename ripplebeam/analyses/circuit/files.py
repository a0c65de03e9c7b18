"""The netlists, tables and Touchstone files that `circuit` writes."""

from pathlib import Path

import numpy as np

from circuits.transfer import scattering
from ripplebeam.analyses.circuit.result import CircuitResult
from ripplebeam.files.storage import StoredArrays
from ripplebeam.files.tables import write_csv
from ripplebeam.power.loop import choose_loop
from ripplebeam.power.netlists import loop_netlists


def write_circuit_files(result: CircuitResult, folder: Path) -> None:
    stored = result.arrays
    loop = choose_loop(result.study, stored["family"])
    for name, text in loop_netlists(loop).items():
        (folder / "netlists").mkdir(exist_ok=True)
        (folder / "netlists" / name).write_text(text, encoding="ascii")
    frequency = np.asarray(stored["response"]["frequency"])
    for name, section in loop.ring.sections().items():
        network = scattering(section, frequency, "skrf")
        text = network.write_touchstone(return_string=True, form="ri", skrf_comment=False)
        (folder / f"{name}.s2p").write_text(text, encoding="ascii")
    _write_response(stored, folder / "response.csv")
    _write_tables(result, folder)


def _write_response(stored: StoredArrays, path: Path) -> None:
    response = stored["response"]
    names, columns = ["frequency_hz"], [response["frequency"]]
    for mode, tag in (("differential", "dm"), ("common", "cm")):
        for position, current in zip(stored["positions"], response[mode].T, strict=True):
            names += [f"{position}_{tag}_a_per_v", f"{position}_{tag}_deg"]
            columns += [np.abs(current), np.angle(current, deg=True)]
    formats = ["%.12g", *["%.6g"] * (len(names) - 1)]
    table, header = np.column_stack(columns), ",".join(names)
    np.savetxt(path, table, formats, ",", header=header, comments="", encoding="utf-8")


def _write_tables(result: CircuitResult, folder: Path) -> None:
    stored, rows = result.arrays, result.resonances
    names = ("frequency_hz", "q", "mode", "differential_a_per_v", "common_a_per_v")
    columns = {name: [row[name] for row in rows] for name in names}
    columns["near_line_hz"] = [x["lines"][0]["frequency_hz"] if x["lines"] else None for x in rows]
    shapes = dict(zip(stored["positions"], stored["resonances"]["shape"].T, strict=True))
    write_csv(folder / "resonances.csv", columns | shapes)
    lines = dict(stored["lines"])
    write_csv(folder / "lines.csv", {"frequency_hz": lines.pop("frequency"), **lines})
    if vary := result.summary.get("vary"):
        flat = [
            {"value": point["value"], "ripple": point["ripple"], **resonance}
            for point in vary["points"]
            for resonance in point["resonances"] or [{}]
        ]
        header = ("value", "ripple", *names[:3])
        write_csv(folder / "vary.csv", {name: [row.get(name) for row in flat] for name in header})
