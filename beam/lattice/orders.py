"""Ripple that differs from one multipole of a magnet to the next, as behind a vacuum chamber."""

from collections.abc import Container
from dataclasses import replace
from typing import Self

from beam.lattice.lattice import Lattice
from beam.lattice.steps import Step
from beam.lattice.wiring import Wiring


class OneOrder(int):
    """A magnet's index, where ripple is to scale one of its multipoles alone.

    It may stand wherever `magnets` are listed. `order` is 0 for the dipole and 1 for the gradient.
    """

    order: int

    def __new__(cls, index: int, order: int = 0) -> Self:
        own = super().__new__(cls, index)
        own.order = order
        return own

    def __repr__(self) -> str:
        return f"OneOrder({int(self)}, {self.order})"


def order_of(magnet: int) -> int | None:
    """The multipole that an entry of `magnets` stands for, or None for all of them."""
    return magnet.order if isinstance(magnet, OneOrder) else None


def slopes_of(step: Step, magnet: int) -> dict[int, float]:
    """How one of a magnet's steps changes with the ripple of that entry."""
    order = order_of(magnet)
    return step.slopes if order is None else step.slopes_by_order.get(order, {})


def by_multipole(wiring: Wiring, lattice: Lattice, positions: Container[int]) -> Wiring:
    """With an entry for each multipole of the magnets that some positions, by their index, feed."""
    fed = []
    for index, column, sign in zip(wiring.magnets, wiring.columns, wiring.polarity, strict=True):
        steps = (
            lattice.elements[index].steps(index, 0, 1, False, False) if column in positions else ()
        )
        orders = {n for step in steps for n, x in step.slopes_by_order.items() if any(x.values())}
        entries: list[int] = [OneOrder(index, order) for order in sorted(orders)] or [index]
        fed += [(entry, column, sign) for entry in entries]
    magnets, columns, polarity = zip(*fed, strict=True)
    return replace(wiring, magnets=magnets, columns=columns, polarity=polarity)
