"""Sets the paper's claims beside our results. Every verdict is worked out from the numbers."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyomo_sharing.report import paper_figures as draw
from pyomo_sharing.report.files import checked_folder, write_files
from pyomo_sharing.report.page import Section, render
from pyomo_sharing.solvers.backends.catalog import checked_name
from pyomo_sharing.studies import paper
from pyomo_sharing.text import amount, listed

_SAME, _REBUILT = "same data", "reconstruction"
_AGREED = 1e-3  # kW
Files = dict[str, Any]


def reproduce(
    folder: str | Path, *, solver: str = "auto", progress: Callable[[int, int], None] | None = None
) -> Path:
    """Compute every experiment of the paper, and write a page that sets its claims beside the results.

    Parameters
    ----------
    folder : str or pathlib.Path
        Where to write `index.html`, the figures as PNG, the tables as CSV and the regions as JSON.
    solver : str, default "auto"
        "auto", "highs", "piqp", "ipopt", or any solver that Pyomo drives.
    progress : callable, optional
        Called as `progress(done, total)` after each experiment.

    Returns
    -------
    pathlib.Path
        The page, `index.html`.

    Raises
    ------
    CaseError
        If the solver is unknown or not installed, or `folder` is a file, holds a case's own files or cannot
        be written.
    SolverError
        If the solver gives no answer that can be verified.
    """
    folder, experiments = checked_folder(folder), paper.Experiments(checked_name(solver))
    builders = [
        _two_groups,
        _misreporting,
        _sampling,
        _scenarios,
        _cuts,
        _limits,
        _sensitivity,
        _market_times,
        _region_times,
    ]
    files: Files = {}
    sections = []
    for done, build in enumerate(builders, 1):
        sections.append(build(experiments, files))
        if progress:
            progress(done, len(builders))
    differing = [section.title for section in sections if "Disagreement" in section.facts]
    overview = {
        "Same data": "The paper gives only its two-group case in full, so only there can numbers be "
        "compared.",
        "Reconstruction": "The 5-, 38- and 69-bus cases use the public networks with limits and costs of our "
        "own, which are not fitted to the paper's results. There, compare the claims and not the numbers.",
        "Disagreements": f"{'; '.join(differing)}." if differing else "None.",
    }
    lead = "An Energy Sharing Mechanism Achieving the Same Flexibility as Centralized Dispatch, section IV"
    files["index.html"] = render("The paper's experiments", lead, [Section(facts=overview), *sections])
    return write_files(files, folder)[-1]


def _section(title: str, tag: str, claim: str, ours: str, disagreement: str = "", **content: Any) -> Section:
    facts = {"The paper": claim, "Here": ours} | ({"Disagreement": disagreement} if disagreement else {})
    return Section(title, facts=facts, tag=tag, failed=bool(disagreement), **content)


def _two_groups(experiments: paper.Experiments, files: Files) -> Section:
    run, groups = experiments.runs[paper.SCENARIOS[0]], {"u1": "group 1", "u101": "group 2"}
    history = run.market.history
    demands = history.demands[list(groups)].add_prefix("demand_")
    files["two_groups_rounds.csv"] = history.prices.add_prefix("price_bus_").join(demands).reset_index()
    files["two_groups.png"] = draw.bidding_figure("Two groups: Algorithm 1", run.market, run.central, groups)
    return _section(
        "Convergence on two groups",
        _SAME,
        "With a = 1 the market converges to demands of 0.35 and 0.35 kW, the centralized optimum.",
        f"It converges to {listed([amount(d, digits=4) for d in demands.iloc[-1]])} kW in "
        f"{run.market.rounds} rounds. Condition C1 needs a > {amount(run.market.c1_threshold, digits=4)}, so "
        "this example lies outside the proof.",
        "The demands differ." * (not np.allclose(demands.iloc[-1], 0.35, atol=_AGREED)),
        figures=[files["two_groups.png"]],
    )


def _misreporting(experiments: paper.Experiments, files: Files) -> Section:
    study = files["misreporting.csv"] = experiments.misreports
    ours, differences = [], []
    for limit, claimed in ((10, 1.6), (50, 1.0)):
        files[f"misreporting_{limit}kW.png"] = draw.misreporting_figure(study[study["limit"] == limit], limit)
        rows = study.query("limit == @limit and scheme == 'sharing'").set_index("factor")
        best = rows["cost"].round(7).idxmin()
        saved, lost = (
            amount(abs(rows.loc[best, c] - rows.loc[1.0, c]).round(6), digits=3)
            for c in ("cost", "total_disutility")
        )
        ours.append(
            f"At {limit} kW the best report under sharing is {best:g} times: a member saves {saved} $, and "
            f"total disutility rises by {lost} $."
        )
        if best != claimed:
            differences.append(f"At {limit} kW the best factor is {best:g}, not {claimed:g}.")
    shown = study[(study["scheme"] == "sharing") & study["factor"].isin([1, 1.4, 1.6, 1.8, 4])]
    headers = {
        "limit": "limit (kW)",
        "factor": "factor",
        "elastic_demand": "demand (kW)",
        "disutility": "disutility ($)",
        "cost": "with payment ($)",
        "total_disutility": "all disutility ($)",
    }
    return _section(
        "Misreporting",
        _SAME,
        "Under centralized dispatch group 1 gains by overstating its costs. Under sharing its best report is "
        "1.6 times the truth at 10 kW, which leaves total disutility unchanged, and the truth at 50 kW.",
        " ".join([*ours, "For any one report both schemes give the same demands; only the payment differs."]),
        " ".join(differences),
        figures=[files[f"misreporting_{limit}kW.png"] for limit in (10, 50)],
        tables={"True costs of one member of group 1": shown[list(headers)].rename(columns=headers)},
    )


def _sampling(experiments: paper.Experiments, files: Files) -> Section:
    samples = files["five_bus_samples.csv"] = experiments.five_bus_samples
    files["five_bus_region.png"] = draw.samples_figure(experiments.five_bus_region, samples)
    differing = (samples[["in_region", "dispatch_feasible", "market_clears"]].nunique(axis=1) > 1).sum()
    return _section(
        "The five-bus region against random sampling",
        _REBUILT,
        "The region of Algorithm 2 is the set of outputs for which dispatch is feasible.",
        f"Of {len(samples):,} random outputs, {samples['in_region'].sum()} lie in the region, "
        f"{samples['dispatch_feasible'].sum()} can be dispatched, and the market clears for "
        f"{samples['market_clears'].sum()}. The three differ on {differing}.",
        "The sets are not the same." * bool(differing),
        figures=[files["five_bus_region.png"]],
    )


def _scenarios(experiments: paper.Experiments, files: Files) -> Section:
    runs, figures, rows, paths = dict(list(experiments.runs.items())[1:]), [], [], {}
    for scenario, run in runs.items():
        demands = paths[scenario.label] = run.market.history.demands
        final = run.market.allocations.set_index("user")
        elastic = final[(run.market.case.users.eval("elastic_max > elastic_min")).to_numpy()].sort_values(
            "price"
        )
        users = {user: user for user in sorted(elastic.index[[0, len(elastic) // 2, -1]])}
        name = f"paths_{scenario.case}_{'_'.join(map(str, scenario.output))}"
        files[f"{name}.png"] = draw.bidding_figure(scenario.label, run.market, run.central, users)
        figures.append(files[f"{name}.png"])
        if scenario == paper.SCENARIOS[1]:
            files[f"{name}_planes.png"] = draw.demand_planes_figure(scenario.label, demands[list(users)])
            figures.append(files[f"{name}_planes.png"])
        rows.append(
            {
                "scenario": scenario.label,
                "a (kW per $/kWh)": run.market.sensitivity,
                "rounds": run.market.rounds,
                "from dispatch (W)": 1000 * run.gap,
                "plotted demands (kW)": ", ".join(
                    amount(d, digits=3) for d in final.loc[list(users), "elastic_demand"]
                ),
                "the paper's demands": scenario.paper_demands,
            }
        )
    files["demand_paths.csv"] = (
        pd.concat(paths, names=["scenario"]).stack().dropna().rename("elastic_demand").reset_index()
    )
    table = files["scenarios.csv"] = pd.DataFrame(rows)
    most = {
        name: max(r.market.rounds for s, r in runs.items() if s.case == name) for name in ("bus38", "bus69")
    }
    gap = max(run.gap for run in runs.values())
    return _section(
        "Demand paths on 5, 38 and 69 buses",
        _REBUILT,
        "Algorithm 1 reaches the centralized optimum in each scenario: within 10 rounds on 38 buses, and 40 "
        "on 69.",
        f"It ends within {amount(1000 * gap, digits=2)} W of the centralized demands in all {len(runs)} "
        "scenarios, with the sensitivity just above the threshold of C1, since the paper's a = 100 for five "
        "buses belongs to its own costs.",
        "The demands differ from dispatch. " * (gap > _AGREED)
        + (
            f"It takes up to {most['bus38']} rounds on 38 buses and {most['bus69']} on 69, until no bid "
            f"moves by {paper.BID_TOLERANCE:g} kW. The paper does not state its tolerance."
        )
        * (most["bus38"] > 10 or most["bus69"] > 40),
        figures=figures,
        tables={"Scenarios": table},
    )


def _cuts(experiments: paper.Experiments, files: Files) -> Section:
    region, check = (region for region, _ in experiments.projections["bus38", 1].values())
    figures = draw.cuts_figures(region)
    files.update({f"bus38_cut_{cuts:02}.png": figure for cuts, figure in figures.items()})
    steps = [{"cuts": cuts, "vertices": len(step.vertices)} for cuts, step in enumerate(region.steps)]
    files["bus38_cuts.csv"], files["bus38_region.json"] = pd.DataFrame(steps), region.to_json()
    return _section(
        "The 38-bus region, cut by cut",
        _REBUILT,
        "Cutting planes whittle a large box down to the absorbable region.",
        f"{len(region.steps) - 1} cuts leave {len(region.b)} facets and a volume of "
        f"{amount(region.volume / 1e9)} MW³. The ray algorithm gives {amount(check.volume / 1e9)} MW³.",
        "The two algorithms differ." * (not np.isclose(region.volume, check.volume)),
        figures=list(figures.values()),
    )


def _limits(experiments: paper.Experiments, files: Files) -> Section:
    tight, loose = (experiments.projections["bus69", multiple]["cutting-plane"][0] for multiple in (1, 2))
    files["bus69_regions.png"] = draw.limits_figure(tight, loose)
    files["bus69_region_F.json"], files["bus69_region_2F.json"] = tight.to_json(), loose.to_json()
    return _section(
        "The 69-bus region at F and 2F",
        _REBUILT,
        "Looser flow limits enlarge the region.",
        f"Doubling the limits multiplies its volume by {amount(loose.volume / tight.volume, digits=3)}.",
        "The looser region does not hold the tighter one." * (not loose.contains(tight.vertices).all()),
        figures=[files["bus69_regions.png"]],
    )


def _sensitivity(experiments: paper.Experiments, files: Files) -> Section:
    sweep = experiments.sweep
    runs = files["sensitivity.csv"] = sweep.runs.assign(paper_sensitivity=paper.PAPER_SENSITIVITIES)
    figures = {
        f"sensitivity_{name}.png": draw.sweep_figure(sweep, paper.SWEPT_USER, converged)
        for name, converged in (("converging", True), ("oscillating", False))
        if (runs["converged"] == converged).any()
    }
    files.update({"sensitivity_paths.csv": sweep.paths, **figures})

    def those(rows: pd.DataFrame) -> str:
        return listed([f"{a:g}" for a in rows["sensitivity"]], most=5) or "none"

    failed = runs[~runs["converged"] & (runs["paper_sensitivity"] >= 0.5)]
    headers = {
        "paper_sensitivity": "the paper's a",
        "sensitivity": "our a",
        "c1_holds": "C1 holds",
        "converged": "converged",
        "rounds": "rounds",
    }
    return _section(
        "The effect of the sensitivity",
        _REBUILT,
        f"A smaller a converges faster, until it oscillates. C1 needs a > {paper.PAPER_C1}, yet 0.5 and 1 "
        "converge too.",
        "Our values of a stand to our threshold as the paper's do to its own. It converges at "
        f"{those(runs[runs['converged']])}, and oscillates at {those(runs[~runs['converged']])}. The figure "
        f"follows {paper.SWEPT_USER}, since bus 32 has no load in the public data.",
        f"It oscillates at {those(failed)}, where the paper's counterpart converges. How far below C1 one "
        "can go depends on the users." * bool(len(failed)),
        figures=list(figures.values()),
        tables={"Sensitivities in kW per $/kWh": runs[list(headers)].rename(columns=headers)},
    )


def _market_times(experiments: paper.Experiments, files: Files) -> Section:
    table = files["market_times.csv"] = pd.DataFrame(
        {
            "scenario": scenario.label,
            "paper (s)": scenario.paper_seconds,
            "Algorithm 1 (s)": round(run.seconds, 3),
            "Algorithm 1 rounds": run.market.rounds,
            "secant (s)": round(run.default_seconds, 3),
            "secant rounds": run.default.rounds,
        }
        for scenario, run in experiments.runs.items()
        if scenario.paper_seconds
    )
    return _section(
        "Time to reach the equilibrium",
        f"first row: {_SAME}",
        "Table II: 24 to 238 seconds.",
        f"At most {table['Algorithm 1 (s)'].max():.2f} s by Algorithm 1, and {table['secant (s)'].max():.2f} "
        "s by the secant rule. The machines differ, and all rows but the first are reconstructions. The "
        "table's last two scenarios are headed 38-bus in the paper, but their outputs are those of the "
        "69-bus system.",
        tables={"Table II beside this machine": table},
    )


def _region_times(experiments: paper.Experiments, files: Files) -> Section:
    rows = []
    for (name, multiple), by in experiments.projections.items():
        (cut, cut_seconds), (ray, ray_seconds) = by.values()
        iterations, seconds = paper.PROJECTIONS[name, multiple]
        rows.append(
            {
                "case": name,
                "limits (times F)": multiple,
                "paper iterations": iterations,
                "paper (s)": seconds,
                "Algorithm 2 iterations": cut.iterations,
                "Algorithm 2 LPs": cut.lp_solves,
                "Algorithm 2 (s)": round(cut_seconds, 3),
                "ray LPs": ray.lp_solves,
                "ray (s)": round(ray_seconds, 3),
            }
        )
    table = files["region_times.csv"] = pd.DataFrame(rows)
    rising = [
        name
        for name, own in table.groupby("case")
        if not own["Algorithm 2 iterations"].is_monotonic_decreasing
    ]
    return _section(
        "Iterations and time of Algorithm 2",
        _REBUILT,
        "Table III: 9 to 36 iterations and 19 to 50 seconds. Tighter limits generally take more of both.",
        f"{table['Algorithm 2 iterations'].min()} to {table['Algorithm 2 iterations'].max()} iterations, in "
        f"at most {table['Algorithm 2 (s)'].max():.2f} s.",
        f"On {listed(rising)}, looser limits do not always take fewer iterations." * bool(rising),
        tables={"Table III beside this machine": table},
    )
