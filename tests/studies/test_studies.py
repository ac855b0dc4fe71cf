import pytest
from support import MISREPORTS, elastic, make_case, profile, tariff, with_limit

from pyomo_sharing import CaseError, load_case, misreporting, random_case, sensitivity_sweep

GROUP_1 = [f"u{k}" for k in range(1, 101)]


@pytest.mark.parametrize(("limit", "factor"), MISREPORTS)
def test_misreporting_on_two_groups(limit, factor):
    study = misreporting(with_limit(load_case("two_groups"), limit), GROUP_1, [factor]).set_index("scheme")
    demand, disutility, cost, total = MISREPORTS[limit, factor]
    columns = ["elastic_demand", "disutility", "cost", "total_disutility"]
    assert study.loc["sharing", columns].tolist() == pytest.approx(
        [demand, disutility, cost, total], abs=5e-5
    )
    assert study.loc["centralized", columns].tolist() == pytest.approx(
        [demand, disutility, disutility, total], abs=5e-5
    )


@pytest.mark.parametrize("family", ["logarithmic", "own"])
def test_misreporting_scales_any_family_and_its_profiles(family):
    """At a price of 0.3, twice 0.6 ln(1 + d) asks for d = 3 in place of 1."""
    case = make_case(
        [elastic("u", "a", 0, 9, 99, 1, disutility=family)],
        grid=tariff("a"),
        profiles={"alpha1": profile(u=[0.6, 0.6])},
        disutilities={"own": load_case("two_groups").disutilities["logarithmic"]},
    )
    study = misreporting(case, "u", [1, 2]).query("scheme == 'sharing'")
    assert study["elastic_demand"].tolist() == pytest.approx([1, 3], abs=1e-6)
    assert study["cost"].tolist() == pytest.approx(
        [2 * (0.3 - 0.6 * 0.693147), 2 * (0.9 - 0.6 * 1.386294)], abs=1e-5
    )


@pytest.mark.parametrize(("users", "factors"), [("nobody", [1]), ("u1", [0]), ([], [1]), ("u1", [])])
def test_misreporting_refuses_bad_arguments(users, factors):
    with pytest.raises(CaseError):
        misreporting(load_case("two_groups"), users, factors)


def test_the_sweep_on_two_groups():
    sweep = sensitivity_sweep(load_case("two_groups"), [0.8, 1, 2], GROUP_1, tolerance=1e-6)
    assert sweep.runs["converged"].tolist() == [False, True, True]
    assert sweep.runs["c1_holds"].tolist() == [False, False, True]
    assert sweep.runs["rounds"][1] == 32
    assert sweep.paths.query("sensitivity == 1")["price"].head(6).tolist() == pytest.approx(
        [0, -0.15, -0.3, -0.45, -0.6, -0.65]
    )


def test_the_sweep_follows_any_user_of_a_large_case():
    case = random_case(3000, 3, seed=0)
    row = case.users.iloc[1]
    path = sensitivity_sweep(case, [5], row["user"], max_rounds=4).paths
    best = (-(row["alpha2"] + path["price"]) / (2 * row["alpha1"])).clip(
        row["elastic_min"], row["elastic_max"]
    )
    assert path["elastic_demand"].tolist() == pytest.approx(best.tolist())
    assert len(path) == 4
