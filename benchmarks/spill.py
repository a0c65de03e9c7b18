"""One spill of PIMMS beside Xsuite: python -m benchmarks.spill DATA

It needs the extras `madx` and `bench`. Both codes track the same particles through the same sweep
on one thread, and drop those that have left. Xsuite runs with three kinds of maps, of which only
the exact ones have our chromaticity. Times are those of the processor, without compilation.
"""

import sys
from importlib.metadata import version

import numpy as np

from validation.spill.against_xsuite import Comparison
from validation.spill.pimms import OwnSpill, data_parser, pimms
from validation.spill.xsuite_ring import Maps, XsuitePimms

PEERS: dict[Maps, str] = {
    "exact": "thick magnets, exact bends",
    "expanded": "thick magnets, expanded maps",
    "thin": "two thin lenses a magnet, optimised line",
}


def main() -> int:
    parser = data_parser(__doc__)
    parser.add_argument("--particles", type=int, default=500)
    arguments = parser.parse_args()
    study = pimms(arguments.data, {"beam.macroparticles": arguments.particles})
    studies = study, study.with_values({"tracking": {"turns": 1, "precision": "double"}})
    for one in studies:  # to compile the kernels
        OwnSpill.of(one.with_values({"beam.macroparticles": 16}))
    own, double = map(OwnSpill.of, studies)
    scheme = own.setting.scheme
    rows = {
        "Ripplebeam": (own.tracking, scheme.ring.optics.dqx),
        "Ripplebeam, with reading and planning": (
            own.tracking + own.planning,
            scheme.ring.optics.dqx,
        ),
        "Ripplebeam, double precision": (double.tracking, scheme.ring.optics.dqx),
    }
    compared = {}
    for maps, name in PEERS.items():
        compared[maps] = Comparison.of(own, peer := XsuitePimms(study, maps))
        rows[f"Xsuite, {name}"] = compared[maps].theirs.seconds, peer.chromaticity(scheme.ring.tune)
    work = np.nan_to_num(own.case.seeds[0]["time"] / scheme.period, nan=scheme.slow.turns).sum()
    size = f"{arguments.particles:,} particles, {scheme.slow.turns:,} turns"
    print(f"{size}, xtrack {version('xtrack')}.\n")
    print(
        "| Code | Q′x | Time (s) | ns per particle and turn | Over our time |\n" + "|---" * 5 + "|"
    )
    for name, (seconds, chromaticity) in rows.items():
        print(
            f"| {name} | {chromaticity:.2f} | {seconds:.3g} | {1e9 * seconds / work:,.0f} "
            f"| {seconds / own.tracking:.1f} |"
        )
    print("\nThe spill, against Xsuite's exact maps:\n")
    return int(not compared["exact"].report())


if __name__ == "__main__":
    sys.exit(main())
