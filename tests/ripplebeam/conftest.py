import json
from dataclasses import dataclass

import pytest

from ripplebeam.cli import main


@dataclass(frozen=True)
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Runs the command line in this process, with tmp_path as the working directory."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        capfd.readouterr()
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capfd.readouterr())

    return call


@pytest.fixture
def screenshot(browse):
    """Opens a report in headless Chromium, checks that it stands alone, and returns its text."""

    def shoot(html, png, width=1100, pdf=None):
        with browse(html, width) as page:
            assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            page.screenshot(path=png)
            if pdf:
                page.pdf(path=pdf, format="A4", print_background=True)
            return page.inner_text("body")

    return shoot


@pytest.fixture
def no_drawing(monkeypatch):
    from tests.ripplebeam.small_runs import skip_drawing

    skip_drawing(monkeypatch.setattr)
