"""The Booster preset as our own run, and as the same work for a peer."""

from typing import Any

from benchmarks.peers.work import Work
from ripplebeam.chain import Chains
from ripplebeam.jobs.observer import Observer
from ripplebeam.study.loading import load_study
from ripplebeam.terminal.progress import Progress


class OwnRun:
    """A job as `ripplebeam run` tracks it, but with the whole beam injected at once."""

    def __init__(
        self, settings: dict[str, Any], space_charge: bool = True, threads: int = 1, seed: int = 1
    ) -> None:
        self.study = study = load_study("booster", {"beam.injection_turns": 1} | settings)
        with Progress(False) as progress:
            chain = Chains(progress)(study)
        self._lattice = chain.bunch.lattice
        ripple = chain.ripple_options(seed, 1.0, None)
        self.tracker = chain.bunch.tracker(seed, space_charge, threads=threads, **ripple)
        self.tracker.compile()
        self.track = Observer(chain.bunch, self.tracker).track

    def work(self) -> Work:
        """The beam as it is now, for a peer to go on with."""
        study, model = self.study, self.study.space_charge
        return Work(
            self._lattice,
            self.tracker.coordinates,
            study.beam.intensity,
            study.tracking.kicks_per_turn,
            model.grid,
            model.bins,
            model.longitudinal,
        )
