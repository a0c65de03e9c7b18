"""Reports as their reader meets them, in a browser."""

import base64
import io
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import ripplebeam
from ripplebeam.analyses.budget.figures import MaskPanel, masks
from ripplebeam.analyses.spill.figures import in_time
from ripplebeam.report.circuit_figures import resonance_shapes
from ripplebeam.report.interactive import label, plotly_figure
from ripplebeam.report.page import Chapter, Page, Plot, Table
from ripplebeam.report.style import new_figure, plain, render, styled

STORED = Path(__file__).parents[2] / "compatibility" / "format-1"
FREQUENCY = np.geomspace(10, 1e5, 4001)  # 1 kHz is one of them
NAME = "</script><a href=x>%{y}&amp;$5"


@styled
def resonance():
    """A peak of 50 at 1 kHz, with a phase of 90°."""
    figure, (upper, lower) = new_figure(2, 1, 5.0, sharex=True)
    response = 1 / (1 - (FREQUENCY / 1e3) ** 2 + 1j * FREQUENCY / 1e3 / 50)
    upper.loglog(FREQUENCY, abs(response), label=plain(NAME))
    upper.set(ylabel="Gain", xlim=(10, 1e5), ylim=(1e-5, 50))
    upper.loglog(FREQUENCY, 1 / FREQUENCY, label="Slope")
    lower.plot(FREQUENCY, np.angle(response, deg=True), color="black")
    lower.set(xlabel="Frequency (Hz)", ylabel="Phase (°)", ylim=(-200, 20))
    upper.legend()
    return figure


@pytest.fixture
def report(tmp_path):
    chapters = [Chapter(f"Part {n}", ["Words."] * 30) for n in range(12)]
    page = Page("Title", "", [Plot("peak", resonance(), "A resonance.")], chapters)
    (tmp_path / "report.html").write_text(page.html(), "utf-8")
    return tmp_path / "report.html"


def written(folder, *plots):
    (folder / "report.html").write_text(Page("Title", "", plots).html(), "utf-8")
    return folder / "report.html"


class Reader:
    """One figure of a page, opened as Plotly's."""

    def __init__(self, page, name):
        page.set_default_timeout(20_000)
        self.page, self.figure = page, page.locator(f"#{name}")
        self.figure.scroll_into_view_if_needed()
        if self.figure.locator("img").is_visible():
            self.figure.get_by_text("Zoom and read values").click()
        self.plot = self.figure.locator(".plot.drawn")
        self.plot.scroll_into_view_if_needed()

    def place(self, across, down, panel=0):
        box = self.plot.locator(".nsewdrag").nth(panel).bounding_box()
        return box["x"] + across * box["width"], box["y"] + down * box["height"]

    def after(self, action, *arguments):
        """The lines of the reading that an action brings."""
        self.figure.locator("output").evaluate("output => output.textContent = ''")
        action(*arguments)
        self.page.evaluate("new Promise(done => setTimeout(done, 120))")  # Plotly's 50 ms, and more
        return self.figure.locator("output:not(:empty)").text_content().split(" · ")

    def point(self, *place):
        return self.after(self.page.mouse.move, *self.place(*place))

    def press(self, key):
        return self.after(self.plot.press, key)

    def decades(self, axis="xaxis"):
        return self.plot.evaluate(f"plot => plot.layout.{axis}.range")

    def shows(self, curves):
        drawn = "([plot, n]) => plot.querySelectorAll('.scatterlayer .js-line').length == n"
        return self.page.wait_for_function(drawn, arg=[self.plot.element_handle(), curves])


def numbers(reading):
    return [float(line.split(": ")[1].replace("−", "-")) for line in reading[-2:]]


def test_a_reader_zooms_into_a_resonance_hides_curves_and_reads_them_by_keys(browse, report):
    with browse(report) as page:
        reader = Reader(page, "peak")
        reader.point(0.9, 0.5)
        reader.plot.get_by_label("Zoom in").click()  # about the middle, and not about the pointer
        assert reader.decades() == pytest.approx([2, 4], abs=1e-6)
        reader.plot.get_by_label("Reset axes").click()
        page.mouse.move(*reader.place(0.475, 0.5))
        page.mouse.down()
        page.mouse.move(*reader.place(0.525, 0.5), steps=2)
        page.mouse.up()
        assert reader.decades("xaxis2") == pytest.approx([2.9, 3.1], abs=0.01)  # to a pixel
        assert reader.point(0.5, 0.01)[:1] == [NAME]
        assert NAME in reader.plot.locator(".legendtext").all_text_contents()
        assert not reader.plot.locator("a").count()
        frequency, angle = numbers(reader.point(0.9, 0.85, 1))
        ratio = frequency / 1e3
        assert angle == pytest.approx(-np.degrees(np.arctan2(ratio / 50, 1 - ratio**2)), abs=0.01)

        page.mouse.move(0, 0)
        first = numbers(reader.press("ArrowRight"))[0]
        assert numbers(reader.press("ArrowRight"))[0] / first == pytest.approx(10**0.001, abs=2e-5)
        name, *_ = slope = reader.press("ArrowDown")
        assert name == "Slope" and np.prod(numbers(slope)) == pytest.approx(1, rel=1e-4)
        assert reader.press("h")[0] == NAME and reader.shows(2)
        assert reader.press("Enter") and reader.shows(3)
        reader.plot.locator(".legendtoggle").first.click()
        assert reader.shows(2) and reader.point(0.5, 0.01)[0] == "Slope"
        page.emulate_media(media="print")
        assert page.locator("#peak img").is_visible() and not reader.plot.is_visible()


def test_a_phone_stacks_the_panels_thins_the_notes_and_answers_a_tap(browse, tmp_path):
    figure, (first, second) = new_figure(1, 2)
    first.loglog([10, 1e3, 1e5], [1e-5, 1e-3, 1], "o-")
    second.plot([0, 1])
    for frequency in (1000, 1500):
        first.text(frequency, 3e-3, f"near {frequency}")
    table = Table(["Row", *"ABC"], [["Others, 100 kHz to 1.11 MHz", *["0.091 ppm/√Hz wide"] * 3]])
    with browse(written(tmp_path, Plot("two", figure, ""), table), 375, has_touch=True) as page:
        reader = Reader(page, "two")
        assert not page.locator("#two img").is_visible()
        assert reader.place(0, 0, 1)[1] > reader.place(0, 1)[1] and reader.place(1, 0)[0] > 330
        assert reader.after(page.touchscreen.tap, *reader.place(0.5, 0.6)) == ["1000", "0.001"]
        notes = reader.plot.locator(".annotation-text:visible")
        assert notes.all_text_contents() == ["near 1000"]
        lines = "spans => spans.map(span => span.getClientRects().length)"
        assert page.locator("td span").evaluate_all(lines) == [1, 1]


def test_error_bars_masks_steps_and_mode_shapes_give_their_own_values(browse, tmp_path):
    bars, (axes,) = new_figure()
    axes.errorbar([1, 2], [10, 20], [3, 4], fmt="o", capsize=4, label="Tracked")
    axes.set(xlabel="Gain", ylabel="Growth", xlim=(0, 4), ylim=(0, 24))
    frequency, one = np.array([10.0, 100, 1000]), np.ones(1)
    # The sixth limit has the grey of the present lines.
    panel = MaskPanel("ΔI/I", frequency, np.ones(3), np.full(3, 5), [], 100 * one, one / 50, one)
    shapes = resonance_shapes(
        np.array([[1, 0.5, 0.1]] * 3 + [[1, -0.25, 0]]), ["common"] * 4, "abcd", "ABC", np.zeros(3)
    )
    spill = ripplebeam.load(STORED / "spill")
    plots = {"bars": bars, "mask": masks([panel], [*"abcde", "Limit"]), "shapes": shapes}
    plots["spill"] = in_time(spill)
    with browse(written(tmp_path, *(Plot(*plot, "") for plot in plots.items()))) as page:
        assert Reader(page, "bars").point(0.5, 0.01) == ["Tracked", "Gain: 2", "Growth: 20 ± 4"]
        reader = Reader(page, "mask")
        assert reader.point(0.5, 0.98) == ["Present line", "Frequency: 100Hz", "ΔI/I: 0.02"]
        assert reader.point(0.5, 0.1) == ["Limit", "Frequency: 100Hz", "ΔI/I: 1"]
        assert Reader(page, "shapes").point(0.5, 0.9, 1) == ["Magnet, cell by cell: B", "−0.25"]
        time, rate = numbers(Reader(page, "spill").point(0.3, 0.5, 1))
    rates, edges, _ = plots["spill"].axes[1].patches[0].get_data()
    assert rate == pytest.approx(rates[np.searchsorted(edges, time) - 1], rel=1e-4)


@pytest.mark.parametrize("width", [375, 1100])
def test_the_contents_stay_in_view_and_mark_the_chapter(browse, report, width):
    with browse(report, width) as page:
        page.evaluate("document.querySelector('#chapter-10').scrollIntoView()")
        box = page.locator("nav [aria-current]", has_text="Part 9").bounding_box()
        assert 0 <= box["x"] <= width - box["width"] and 0 <= box["y"] <= 900 - box["height"]
        text = page.locator("#chapter-10 p").first.bounding_box()
        assert box["x"] + box["width"] <= text["x"] or box["y"] > 800  # beside it, or under it


def test_the_largest_curves_stay_pictures_so_that_a_page_is_under_10_mb(monkeypatch):
    monkeypatch.setattr("ripplebeam.report.page.render", lambda _: bytes(300_000))
    plots = []
    for points in (1_200_000, 700_000, 10):
        figure, (axes,) = new_figure()
        axes.plot(*[np.arange(points)] * 2)
        plots.append(Plot(str(points), figure, ""))
    page = Page("Title", "", plots)
    assert [*page.interactive()] == ["700000", "10"] and len(page.html().encode()) < 10e6


def test_a_small_change_of_a_large_value_keeps_its_digits():
    figure, (axes,) = new_figure()
    axes.plot([0, 1], values := 1e3 + np.array([1e-6, 3e-6]))
    size, data = plotly_figure(figure)["arrays"][1]
    assert np.array_equal(np.frombuffer(base64.b64decode(data), f"<f{size}"), values)


def test_a_map_stays_a_picture():
    figure, (axes,) = new_figure()
    axes.plot([0, 1])
    assert plotly_figure(figure)
    axes.pcolormesh(np.eye(2))
    assert plotly_figure(figure) is None


def test_labels_keep_their_indices_and_escape_the_rest():
    assert label(r"$\Delta Q_{x}^2$ <b> \$") == "ΔQ<sub>x</sub><sup>2</sup> &lt;b&gt; $"


def test_the_quick_drawing_is_the_picture_that_matplotlib_saves():
    quick, slow, buffer = resonance(), resonance(), io.BytesIO()
    picture = imread(io.BytesIO(render(quick)))
    styled(slow.savefig)(io.BytesIO(), format="png")
    for ours, theirs in zip(quick.axes, slow.axes, strict=True):  # within the layout's 3 pt of pad
        assert ours.bbox.extents == pytest.approx(theirs.bbox.extents, abs=3 * slow.dpi / 72)
    quick.set_layout_engine("none")
    styled(quick.savefig)(buffer, format="png")
    assert np.array_equal(imread(io.BytesIO(buffer.getvalue()))[..., :3], picture)


def test_ticks_need_no_typesetting():
    figure = resonance()
    render(figure)
    assert "10³" in [text.get_text() for text in figure.axes[1].get_xticklabels()]
