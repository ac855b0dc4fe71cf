"""The first seeds of `make soak`, and later ones that are hard to get right."""

import pytest
from soak.trial import run_trial

pytestmark = pytest.mark.peers


HARD = [165, 409, 493, 752, 1543, 2202, 2512, 2899, 3678, 3882, 4124, 5542, 6563, 6636, 7074, 7610]
HARD += [201595, 210149, 210395, 231173, 231640, 250774]
HARD_UNDER_AC = [618, 691, 705, 738, 825, 906, 1014, 1015, 1044, 1652, 2946, 3060, 3130, 3240, 3582, 4792]
HARD_UNDER_AC += [6105, 6654, 9045, 70110, 70708, 100271, 100331, 100588, 100830, 200256]
HARD_UNDER_AC += [200125, 200739, 201410, 210120, 210365, 211072, 211092, 220358, 220478, 221687, 231052]


@pytest.mark.parametrize("seed", [*range(150), *HARD, *HARD_UNDER_AC])
def test_no_wrong_answer_and_no_false_alarm(seed):
    assert run_trial(seed).faults == []
