"""The first seeds of `make soak`, and later ones that are hard to get right."""

import pytest
from soak.trial import run_trial

pytestmark = pytest.mark.peers


@pytest.mark.parametrize(
    "seed", [*range(150), 165, 409, 493, 752, 1543, 2202, 2512, 3678, 3882, 4124, 5542, 6563, 6636, 7610]
)
def test_no_wrong_answer_and_no_false_alarm(seed):
    assert run_trial(seed).faults == []
