import pytest

from gpu import runtime
from imaging.backend import devices
from tests.gpu.host.card import card as host_card


@pytest.fixture
def this_machine(monkeypatch):
    """Why this machine has no GPU, or None."""
    problem = runtime.problem()
    monkeypatch.setattr(devices, "gpu_problem", lambda: problem)
    return problem


@pytest.fixture
def gpu(this_machine):
    if this_machine and not host_card.installed:
        pytest.skip(this_machine)
    assert (this_machine, host_card.faults) == (None, [])
    yield devices.gpu_backend()
    faults, host_card.faults = host_card.faults, []
    assert not faults, faults[0]


@pytest.fixture
def card(gpu):
    """The host's card, whose calls can be counted and made to fail."""
    if not host_card.installed:
        pytest.skip("this runs on the host's card only")
    return host_card
