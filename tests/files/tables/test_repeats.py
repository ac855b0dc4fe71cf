import numpy as np
from drawing import draws

from pyomo_sharing.files.tables.repeats import may_repeat


@draws(12)
def test_a_repeat_among_many_ids_is_never_missed(draw):
    form = draw.choice(["{}", "u{}", "Zähler {:020} Süd", "{:070}", "\0{}"])
    ids = np.array(["", *map(form.format, range(12_000))], object)
    assert may_repeat(ids) == (form in ("{:070}", "\0{}"))  # which only the exact test can tell apart
    source = draw.integer(0, 11_999)
    ids[draw.integer(source + 1, 12_000)] = ids[source]
    assert may_repeat(ids)
