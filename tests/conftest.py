import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")
# A shell ignores Ctrl-C in a job that it starts in the background, and some tests send one.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parent.parent


@pytest.fixture(scope="session")
def shared(root):
    """The folder of reference problems and data, which is kept outside the project."""
    folder = root.parent / "shared"
    if not folder.is_dir():
        pytest.skip("the reference folder ../shared is absent; its data cannot be redistributed")
    return folder


@pytest.fixture
def coarse_domain_bound(monkeypatch):
    """A truss's bound over the domain is not refined, which saves seconds in each design."""
    monkeypatch.setattr("truss.bounds.adaptation._CELLS", dict.fromkeys((2, 3), (1, 1, 1, 1)))


@pytest.fixture(autouse=True)
def brief_annealing(monkeypatch):
    """A search for a layout with sections takes a tenth of its usual steps."""
    monkeypatch.setattr("truss.optimize.annealing.search._STEPS_PER_MEMBER", 1200)
    monkeypatch.setattr("truss.optimize.annealing.search._MOST_WORK", 3e6)
