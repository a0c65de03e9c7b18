import signal
import sys

import pytest

from ripplebeam.terminal import interrupts


def finalise(action):
    type("Finalised", (), {"__del__": lambda _: action()})()


def test_signal_in_a_finaliser_prints_nothing_and_is_raised_again(monkeypatch):
    printed = []
    monkeypatch.setattr(sys, "unraisablehook", lambda it: printed.append(it.exc_type))
    with interrupts.interruptible():
        finalise(lambda: signal.raise_signal(signal.SIGINT))
        finalise(lambda: 1 / 0)
        with pytest.raises(interrupts.Interrupted):
            interrupts.check()
    assert printed == [ZeroDivisionError]
