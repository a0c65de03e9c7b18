"""The answer's estimators, on made-up tracking whose truth is known, and then on a real run."""

from pathlib import Path

import numpy as np
import pytest

import ripplebeam
from ripplebeam.analyses.run import estimation as answer
from ripplebeam.analyses.run.answer import ANSWERS, PairedRuns
from ripplebeam.analyses.run.control_variates import Foreseen, corrected
from ripplebeam.analyses.run.ensemble import Ensemble
from ripplebeam.chain import Chains
from ripplebeam.jobs.job import Job
from ripplebeam.jobs.session import Session
from ripplebeam.terminal.progress import Progress
from tests.ripplebeam.small_runs import SMALL

REPEATS, SEEDS, DRAWS = 400, 12, 200


def assert_honest(found, truth):
    """No bias, and 95 % intervals that cover: each to three standard errors of the repeats."""
    estimates = [one.estimate for one in found]
    means = np.array([one.mean for one in estimates])
    assert abs(means.mean() - truth) < 3 * means.std() / np.sqrt(REPEATS)
    covered = np.mean([abs(one.mean - truth) <= one.half_width for one in estimates])
    assert covered > 0.95 - 3 * np.sqrt(0.95 * 0.05 / REPEATS)
    return means.std()


def test_picks_at_raised_gains_give_the_mean_of_all_realisations():
    """Tracking gives 0.3 of a swing and nothing of a spread, both exponential. The two picks of a
    seed share the error of its control run."""
    rng, found, plain = np.random.default_rng(0), [], []
    for _ in range(REPEATS):
        swing, spread = rng.exponential(size=(2, 2 * DRAWS))
        draws = np.column_stack([0 * swing, swing, swing + spread])
        chances = (draws[:DRAWS, 2] + 0.6) / np.sum(draws[:DRAWS, 2] + 0.6)
        picks = rng.choice(DRAWS, 2 * SEEDS, p=chances)
        own = draws[picks] / (DRAWS * chances[picks, None])
        noise = rng.normal(0, 0.05, 2 * SEEDS) + np.tile(rng.normal(0, 0.03, SEEDS), 2)
        plain.append(np.mean(tracked := 0.3 * own[:, 1] + noise))
        found.append(corrected(tracked, Foreseen(own, draws), SEEDS, DRAWS))
    assert assert_honest(found, 0.3) < 0.7 * np.std(plain)


def test_picks_that_their_weights_make_alike_keep_the_luck_of_the_draws_behind_them():
    """The effect follows the size that sets a pick's chance, and theory foresees none of it."""
    rng, found = np.random.default_rng(5), []
    for _ in range(REPEATS):
        sizes = rng.exponential(size=DRAWS)
        chances = (sizes + 0.3) / np.mean(sizes + 0.3)
        picks = rng.choice(DRAWS, 10 * SEEDS, p=chances / DRAWS)
        tracked, nothing = sizes[picks] / chances[picks], np.zeros((len(picks), 1))
        found.append(corrected(tracked, Foreseen(nothing, nothing), SEEDS, DRAWS, chances[picks]))
    scatter = assert_honest(found, 1.0)
    stated = np.sqrt(np.mean([one.estimate.error**2 for one in found]))
    assert stated == pytest.approx(scatter, rel=3 / np.sqrt(2 * REPEATS))


def test_taking_out_what_theory_foresees_of_each_seed_leaves_the_mean():
    """Theory is wrong by a constant here, which must not reach the answer."""
    rng, found = np.random.default_rng(1), []
    for _ in range(REPEATS):
        own, others = rng.exponential(size=(SEEDS, 2)), rng.exponential(size=(DRAWS, 2))
        tracked = 0.8 * own[:, 0] + rng.normal(0, 0.1, SEEDS)
        found.append(corrected(tracked, Foreseen(own + 5, others + 5), SEEDS))
    assert assert_honest(found, 0.8) < 0.8 / np.sqrt(SEEDS) / 2


def test_the_two_sizes_that_matter_are_found_among_many():
    """Taking out only the larger would leave 0.2 for each of the 24 picks."""
    rng, found = np.random.default_rng(3), []
    for _ in range(REPEATS):
        own, draws = (rng.normal(size=(n, 12)) * (np.arange(12) > 0) for n in (24, 20 * DRAWS))
        tracked = 1 + 0.4 * own[:, 7] - 0.2 * own[:, 2] + rng.normal(0, 0.05, 24)
        found.append(corrected(tracked, Foreseen(own, draws), 8, 10**6))
    assert assert_honest(found, 1.0) < 0.5 * 0.2 / np.sqrt(24)


def test_a_size_that_hardly_scatters_is_not_extrapolated_to_the_mean():
    tracked = np.random.default_rng(2).normal(size=SEEDS)
    own = np.column_stack([0 * tracked, 1.001 + 1e-12 * tracked])
    theory = Foreseen(own, np.tile([0.0, 1.0], (DRAWS, 1)))
    assert corrected(tracked, theory, SEEDS, DRAWS).values == pytest.approx(tracked)


def test_sizes_that_differ_only_when_raised_bring_no_bias():
    """At the true level the two are equal. A gain parts them, by the ripple's sign and its square,
    and a fit of that sign would take the square for luck."""
    rng, found = np.random.default_rng(4), []
    for _ in range(REPEATS):
        size, many, sign = rng.normal(size=24), rng.normal(size=DRAWS), rng.choice([-1, 1], 24)
        own = np.column_stack([0 * size, size, size + 0.01 * sign + 0.005])
        tracked = 1 + 0.2 * size + sign
        found.append(corrected(tracked, Foreseen(own, np.outer(many, [0, 1, 1])), 8, 10**6))
    assert_honest(found, 1.0)


COASTING = {"rf.voltage": 0, "beam.sigma_z": "coasting", "beam.sigma_delta": 1e-3}


@pytest.mark.parametrize("settings", [{}, {"beam.offset.x": 2e-3}, COASTING])
def test_the_action_about_a_steadily_moved_orbit_is_conserved(settings):
    """About the design orbit it beats, and less so as the swing decoheres. Theory's orbit is of
    first order. It so errs as the optics do, whose tune this ripple shifts by 0.007."""
    settings = SMALL | settings | {"tracking.turns": 60, "beam.injection_turns": 1, "noise.rms": 0}
    settings |= {"noise.lines": [{"frequency": 1e-3, "amplitude": 1e-3}], "seeds": 1}
    settings |= {"cases": ["baseline", "ripple"], "small_effects.choose_gains": False}
    result = ripplebeam.run("quick", settings, threads=1, progress=False)
    control, driven = ({k: x[0] for k, x in case.items()} for case in result.turns.values())
    ensemble = Ensemble(Chains(Progress(shown=False))(result.study), 1, {}, 1)
    moved = ensemble.about_moved_orbit(driven, result.study.seed, 1.0)
    plain, free = (np.ptp((x["action_x"] - control["action_x"])[1:]) for x in (driven, moved))
    assert free < 0.007 * plain


def test_the_mean_over_the_last_turns_is_carried_on_to_the_last_one():
    ones = np.ones((1, 101))
    control = {"emittance_x": 2 * ones, "normalised_emittance_x": 3 * ones, "alive": 9 * ones}
    driven = control | {"emittance_x": 2.1 + 0.002 * np.arange(101) * ones}
    assert PairedRuns(driven, control, 10).added_growth("emittance_x") == pytest.approx(
        0.002 * 90 / 2
    )


def test_chosen_gains_give_the_growth_of_white_noise_in_the_summary():
    settings = {"cases": ["baseline", "ripple"], "seeds": 8, "tracking.turns": 60}
    settings |= {"beam.injection_turns": 1, "noise.correlation_time": "1 us", "noise.rms": 2e-6}
    settings |= {"small_effects.choose_gains": True, "small_effects.quiet_start": True}
    result = ripplebeam.run("quick", SMALL | settings, threads=1, progress=False)
    found = result.summary["answer"]
    assert result.arrays["answer"]["gain"] > 2
    assert all(set(found[name]) == {"mean", "error", "n", "half_width"} for name in ANSWERS)
    action, expected = found["action_x"], result.summary["theory"]["growth"]["x"]
    assert abs(action["mean"] - expected) < 3 * action["error"] < expected


@pytest.mark.parametrize(
    "settings",
    [{}, {"small_effects.gains": [7, 14]}],
)
def test_ripple_that_reaches_a_resonance_only_when_raised_is_not_scaled_back(settings):
    """Raised 15 times it adds 80 %, which would scale back to 0.4 %. The true level adds 0.01 %."""
    pytest.importorskip("cpymad")
    small = {"seeds": 4, "lattice.match.qx": 2.246}
    small |= {"beam.macroparticles": 256, "tracking.turns": 2000}
    study = Path(__file__).with_name("threshold.toml")
    result = ripplebeam.run(study, small | settings, threads=1, progress=False)
    assert (result.arrays["answer"]["gain"], result.answer["emittance_x"].resolved) == (1, False)
    assert "true level" in str(result)


def test_a_gain_is_halved_if_only_a_later_pick_scrapes(monkeypatch):
    """The law is tested on each seed's first pick, but all three make the answer."""
    settings = SMALL | {"cases": ["baseline", "ripple"], "seeds": 8, "beam.injection_turns": 2}
    settings |= {"noise.rms": 0, "noise.lines": [{"frequency": 1.0, "amplitude": 1e-4}]}
    track, scraped = Session.track, []

    def with_one_loss(session, jobs):
        found = track(session, jobs := list(jobs))
        if len(jobs) == 3 * 8 and not scraped:
            scraped.append(last := next(x for x in found if x not in jobs[:8]))
            found[last].turns["lost"][-1] = 0.5
        return found

    whole = ripplebeam.run("quick", settings, threads=1, progress=False).arrays["answer"]
    monkeypatch.setattr(Session, "track", with_one_loss)
    halved = ripplebeam.run("quick", settings, threads=1, progress=False).arrays["answer"]
    assert halved["gain"] == pytest.approx(whole["gain"] / 2)


def test_slow_ripple_adds_no_action_after_injection_in_one_turn():
    """The beam swings about the moved orbit with a constant action, which is a one-off cost."""
    settings = {"cases": ["baseline", "ripple"], "seeds": 8, "beam.injection_turns": 1}
    settings |= {"noise.correlation_time": 100, "noise.rms": 1e-4, "beam.sigma_z": 0.02}
    settings |= {"small_effects.choose_gains": False}
    result = ripplebeam.run("quick", SMALL | settings, threads=1, progress=False)
    once, action = result.summary["theory"]["injection_growth"]["x"], result.answer["action_x"]
    assert abs(action.mean) < 3 * action.error < 0.1 * once


def test_the_cost_of_injecting_beside_a_moved_orbit_is_that_of_the_formula(monkeypatch):
    """A steady error moves the orbit by an action J, which is all that one batch gains. Eleven
    batches at a tune of 0.7 lie all round that orbit, so nearly all of J is emittance."""
    monkeypatch.setattr(answer, "_FOR_MEANS", 16)  # 512 draws give the mean to 6 %
    settings = {"cases": ["baseline", "ripple"], "beam.injection_turns": 11, "tracking.turns": 30}
    settings |= {"noise.correlation_time": 100, "noise.rms": 3e-4, "supply.enabled": False}
    settings |= {"seeds": 8, "small_effects.choose_gains": False, "beam.macroparticles": 11 * 256}
    result = ripplebeam.run("quick", SMALL | settings, threads=1, progress=False)
    once = result.summary["theory"]["injection_growth"]["x"]
    for effect in result.injection_effect["x"], result.whole_effect["x"]:
        assert abs(effect.mean - once) < 3 * effect.error < 0.5 * once


def test_theory_speaks_before_any_beam_is_tracked(capsys):
    ripplebeam.run("quick", SMALL | {"cases": ["baseline", "ripple"], "seeds": 1}, threads=1)
    told = capsys.readouterr().err
    assert 0 <= told.index("By linear theory") < told.index("Tracking 2 beams")


def test_coarse_bins_get_a_note_where_ripple_moves_the_centroid():
    def notes(bins):
        study = ripplebeam.load_study("quick", SMALL | {"space_charge.bins": bins})
        return [note for note in Chains(Progress(False))(study).notes if "bins" in note]

    assert not notes(32)
    assert "space_charge.bins to 29" in notes(16)[0]


@pytest.mark.parametrize(
    ("settings", "count"),
    [
        ({}, 570),
        ({"space_charge.model": "frozen", "tracking.precision": "double"}, 434),
        ({"space_charge.model": "quasi_frozen", "space_charge.grid": [64, 64]}, 513),
    ],
)
def test_the_count_of_realisations_stays_what_stored_picks_were_drawn_from(settings, count):
    study = ripplebeam.load_study("quick", settings | {"supply.enabled": False, "seeds": 20})
    jobs = [Job(study, "both", seed) for seed in range(study.seeds)]
    assert answer._realisations(Chains(Progress(False))(study), jobs) == count
