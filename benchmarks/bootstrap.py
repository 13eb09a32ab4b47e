"""Time the bootstrap beside the peers and off its default path, and measure its memory.

It needs the benchmark extra.

Every tool does the same work: residuals adjusted for the fit, a chain-ladder refit of each
replicate, gamma process error, and reserves by origin. Each one's mean is printed, to show it.
chainladder runs a tenth of the replicates, and its time is multiplied by ten.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from importlib.metadata import version

import numpy as np
import pandas as pd
from common import best, machine, peak_megabytes, triangle

import glmreserve as gr

HOERL = "increment ~ C(origin) + dev + np.log(dev)"
Run = Callable[[], float]


def cells(tri: gr.Triangle) -> pd.DataFrame:
    """Label the cells as years, which every peer accepts."""
    long = tri.to_long()
    year = long["origin"] + 1899
    return pd.DataFrame(
        {"origin_period": year, "dev_lag": 12 * long["dev"], "value": long["cumulative"]}
    )


def with_prospicio(tri: gr.Triangle, sims: int) -> Run:
    from prospicio import reserving

    data = reserving.Triangle.from_long(*(column.to_numpy() for _, column in cells(tri).items()))
    model = reserving.OdpBootstrap(n_sims=sims, seed=1)
    return lambda: model.fit(data, "values").reserves.mean()


def with_ibnr(tri: gr.Triangle, sims: int) -> Run:
    import pyarrow as pa
    from ibnr import methods

    run = partial(methods.odp_bootstrap, pa.table(cells(tri)), n_draws=sims, seed=1)
    return lambda: run(negative_increments="reflect").totals["mean_ibnr"][0].as_py()


def with_reservingmodels(tri: gr.Triangle, sims: int) -> Run:
    import reservingmodels

    fitted = reservingmodels.BootstrapODP.fit(tri.values.copy())
    return lambda: fitted.reserve_distribution(sims, rng=1).mean()


def with_chainladder(tri: gr.Triangle, sims: int) -> Run:
    import chainladder as cl

    long = cells(tri)
    long["valued"] = long["origin_period"] + long["dev_lag"] // 12 - 1
    data = cl.Triangle(long, "origin_period", "valued", "value", cumulative=True)

    # Its hat-matrix adjustment raises an error at 120 x 120.
    sampler = cl.BootstrapODPSample(n_sims=sims, random_state=1, hat_adj=tri.shape[0] < 120)

    def run() -> float:
        samples = sampler.fit_transform(data)
        return np.nansum(cl.Chainladder().fit(samples).ibnr_.values) / sims

    return run


PEERS = {
    "prospicio": with_prospicio,
    "ibnr": with_ibnr,
    "reservingmodels": with_reservingmodels,
    "chainladder": with_chainladder,
}


def default_model(n: int, sims: int) -> None:
    tri = triangle(n)
    fit = gr.GLM().fit(tri)
    runs = {name: prepare(tri, sims) for name, prepare in PEERS.items() if name != "chainladder"}
    runs = {"glmreserve": lambda: fit.simulate(sims, seed=1).mean, **runs}
    # In turns, so that a change in the machine's speed falls on all alike.
    turns = [{name: best(run, 2) for name, run in runs.items()} for _ in range(5)]
    times = dict(pd.DataFrame(turns).min())
    means = {name: run() for name, run in runs.items()}
    tenth = with_chainladder(tri, sims // 10)  # in full it needs over 10 GB
    times["chainladder"] = 10 * best(lambda: means.update(chainladder=tenth()), 1)
    print(f"\n{n}x{n}, {sims:,} replicates; the fit takes {best(lambda: gr.GLM().fit(tri)):.4f} s")
    for name, seconds in times.items():
        label, ratio = f"{name} {version(name)}", seconds / times["glmreserve"]
        print(f"  {label:24}{seconds:8.4f} s {ratio:6.1f}x mean {means[name]:,.0f}")


def off_the_default_path(n: int, sims: int) -> None:
    """Time other models as multiples of the default's time."""
    tri = triangle(n)
    models = {
        "the default": gr.GLM(),
        "one excluded cell": gr.GLM(exclude=[(tri.origins[3], tri.ages[2])]),
        "Hoerl curve": gr.GLM(HOERL),
        "gamma": gr.GLM(family="gamma"),
    }
    runs = {name: partial(model.fit(tri).simulate, sims, seed=1) for name, model in models.items()}
    # In turns, so that a change in the machine's speed falls on all alike.
    turns = [{name: best(run, 1) for name, run in runs.items()} for _ in range(5)]
    times = pd.DataFrame(turns).min()
    print(f"\n{n}x{n}, {sims:,} replicates, beside the default model")
    for name, seconds in times.items():
        print(f"  {name:24}{seconds:8.4f} s {seconds / times['the default']:5.1f}x")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(machine())
    for n, sims in [(10, 100_000), (40, 10_000), (120, 2_000)]:
        default_model(n, sims)
    for n, sims in [(40, 10_000), (120, 2_000)]:
        off_the_default_path(n, sims)
    print()
    for n, sims in [(10, 1_000_000), (120, 100_000)]:
        peak = peak_megabytes(f"gr.GLM().fit(triangle({n})).simulate({sims}, 1).summary()")
        print(f"Peak memory, {n}x{n}, {sims:,} replicates: {peak:.0f} MB")
