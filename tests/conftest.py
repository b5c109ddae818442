import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture
def selector():
    from fairfunnel import FairSelector
    from fairfunnel.paper.synthetic import Synthetic

    return FairSelector(Synthetic().funnel(tolerance=0.05))


@pytest.fixture
def log():
    from fairfunnel.paper.synthetic import Synthetic

    return Synthetic().sample(600, seed=1).log
