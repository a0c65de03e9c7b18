"""What the package raises for input that it cannot use."""


class BeamError(ValueError):
    """A lattice, beam or setting that cannot be tracked. The message names cause and remedy."""


class LatticeError(BeamError):
    """A lattice that is unreadable, unstable, or holds something that is not modelled."""


class LatticeWarning(UserWarning):
    """A lattice was read, but may not be the one that its author meant."""


class ChoiceNeeded(BeamError):
    """A file holds several of a kind, and none was chosen. `cause` says so, without the remedy."""

    def __init__(self, cause: str, kind: str) -> None:
        super().__init__(cause, kind)
        self.cause, self.kind = cause, kind

    def __str__(self) -> str:
        return f"{self.cause} Choose the {self.kind}."
