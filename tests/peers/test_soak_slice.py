"""The first seeds of `make soak`."""

import pytest
from soak.trial import run_trial

pytestmark = pytest.mark.peers


@pytest.mark.parametrize("seed", range(150))
def test_no_wrong_answer_and_no_false_alarm(seed):
    assert run_trial(seed).faults == []
