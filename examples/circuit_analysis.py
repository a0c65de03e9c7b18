"""The Booster's resonances, and what a ground leak does to one magnet. The parts are assumed."""

import circuits
import ripplebeam

ring = ripplebeam.magnet_circuit("booster")
for resonance in circuits.find_resonances(ring, start=10, stop=5e3):
    print(f"{resonance.frequency:8.1f} Hz  Q {resonance.q:5.1f}  {resonance.mode}")

leaking = ring.with_magnet("F6", lambda magnet: circuits.ground_leak(magnet, 100.0))
for name, one in {"sound": ring, "leaking": leaking}.items():
    (current,) = circuits.transfer_functions(one, [720]).select("F1", "supply_1", "common")
    print(f"{name}: {1e3 * abs(current):.2f} mA in F1 from 1 V of common mode at 720 Hz")
