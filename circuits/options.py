"""How a message names an option: as a flag, unless its caller's user sets it another way."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_SPELLING: ContextVar[Callable[[str], str]] = ContextVar("spelling", default="--{}".format)


def option(name: str) -> str:
    """What the user must type to set it, such as --interval."""
    return _SPELLING.get()(name)


@contextmanager
def options_spelt(spelling: Callable[[str], str]) -> Iterator[None]:
    """Within the block, messages name each option as `spelling` does."""
    token = _SPELLING.set(spelling)
    try:
        yield
    finally:
        _SPELLING.reset(token)
