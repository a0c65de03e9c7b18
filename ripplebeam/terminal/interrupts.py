"""Ctrl-C and SIGTERM end a command in the same orderly way."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_received: list[int] = []


class Interrupted(BaseException):
    def __init__(self, number: int) -> None:
        self.status = 128 + number


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise Interrupted on either signal. A second one ends the process at once."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = {number: signal.signal(number, _stop) for number in (signal.SIGINT, signal.SIGTERM)}
    report = sys.unraisablehook
    # A signal can land in a finaliser, which would print its traceback. `check` raises it again.
    sys.unraisablehook = lambda it: None if it.exc_type is Interrupted else report(it)
    try:
        yield
    except Exception:
        check()
        raise
    finally:
        sys.unraisablehook = report
        _received.clear()
        for number, handler in before.items():
            signal.signal(number, handler)


def check() -> None:
    """Raise again: compiled code and finalisers can swallow an exception or change its type."""
    if _received:
        raise Interrupted(_received[0])


def _stop(number: int, _: object) -> None:
    signal.signal(number, signal.SIG_DFL)
    _received.append(number)
    check()
