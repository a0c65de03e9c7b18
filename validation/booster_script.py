"""The preset's Booster as MAD-X text, for the codes that we compare ourselves with."""

from ripplebeam.study.model import Study


def booster_script(study: Study) -> str:
    layout = study.lattice.layout
    lines = [f"beam, particle=proton, energy=pmass+{layout.kinetic_energy / 1e9};"]
    for magnet in layout.magnets:
        assert magnet.radius
        angle = magnet.length / magnet.radius
        lines.append(
            f"{magnet.name}: sbend, l={magnet.length}, angle={angle}, e1={angle * magnet.edges}, "
            f"e2={angle * magnet.edges}, k1={magnet.k1}, k2={magnet.k2 * layout.use_k2};"
        )
    names = [item if isinstance(item, str) else f"gap{k}" for k, item in enumerate(layout.period)]
    pairs = zip(names, layout.period, strict=True)
    lines += [f"{name}: drift, l={item};" for name, item in pairs if name != item]
    volt = float(study.rf.voltage) / 1e6 / len(layout.cavity_periods)
    numbers = range(1, layout.periods + 1)
    ring = ("rf, cell" if number in layout.cavity_periods else "cell" for number in numbers)
    lines += [
        f"rf: rfcavity, volt={volt}, harmon={study.rf.harmonic};",
        f"cell: line=({', '.join(names)});",
        f"ring: line=({', '.join(ring)});",
        "use, sequence=ring;",
    ]
    return "\n".join(lines)
