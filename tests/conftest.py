import pymc  # noqa: F401  (it changes the recursion limit, which Hypothesis must not see happen)
import pytest
from hypothesis import HealthCheck, settings
from support import table_of

import lcm_pymc as lcm

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def three_tests():
    """Synthetic counts for three tests in two herds."""
    return table_of(
        "abc", {"north": [52, 13, 9, 17, 7, 11, 6, 185], "south": [118, 31, 20, 14, 14, 9, 7, 87]}
    )


@pytest.fixture(scope="session")
def three_tests_fit(three_tests):
    return lcm.fit(lcm.latent_class_model(three_tests), random_seed=1, progressbar=False)
