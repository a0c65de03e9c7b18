import warnings

import pytest


@pytest.mark.parametrize(("ring", "rf"), [("Booster", True), ("Ring with sextupoles", False)])
def test_single_particles_follow_xsuite_for_100_turns(ring, rf):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Xsuite's own deprecations
        validation = pytest.importorskip("validation.xsuite_particles")
        assert validation.compare(validation.scripts()[ring], rf).agrees
