"""The tests' random inputs are the same everywhere, and reach the edges."""

import hashlib
import random

from drawing import Draw


def test_a_draw_depends_on_its_name_and_number_alone():
    # Python's documented seeding of text, which no hash seed or loaded module can change.
    text = b"name 7"
    reference = random.Random(int.from_bytes(text + hashlib.sha512(text).digest()))
    draw, other = Draw("name", 7), Draw("name", 8)
    for _ in range(20):
        random.seed(other.seed())
        assert draw.seed() == int(reference.random() * 2**32)


def test_the_first_draws_are_the_ends_and_later_ones_cover_the_range():
    drawn = [Draw("name", number).integer(3, 9) for number in range(100)]
    assert drawn[:2] == [3, 9]
    assert set(drawn[2:]) == set(range(3, 10))


def test_floats_include_zeros_ties_and_extremes():
    draw = Draw("name", 2)
    sizes = [abs(draw.finite_float()) for _ in range(200)]
    assert sizes.count(0) > 1
    assert 0 < min(filter(None, sizes)) < 1e-308
    assert 1e308 < max(sizes) < float("inf")
