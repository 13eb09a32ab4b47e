"""Time the bootstrap beside the peers, and measure its memory. Needs the benchmark extra.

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
    ours = best(lambda: fit.simulate(sims, seed=1), 15)
    print(f"\n{n}x{n}, {sims:,} replicates; the fit takes {best(lambda: gr.GLM().fit(tri)):.4f} s")
    print(f"  {'glmreserve':24}{ours:8.4f} s{'':9}mean {fit.simulate(sims, seed=1).mean:,.0f}")
    for name, prepare in PEERS.items():
        part = 10 if name == "chainladder" else 1  # in full it needs over 10 GB
        run, means = prepare(tri, sims // part), []
        seconds = part * best(lambda: means.append(run()), 5 if part == 1 else 1)  # noqa: B023
        label = f"{name} {version(name)}"
        print(f"  {label:24}{seconds:8.3f} s {seconds / ours:6.1f}x mean {means[0]:,.0f}")


def hoerl(sims: int = 10_000) -> None:
    import statsmodels.api as sm

    fit = gr.GLM(HOERL).fit(triangle(10))
    ours = best(lambda: fit.simulate(sims, seed=1), 10)
    results, rng = fit.results, np.random.default_rng(1)
    x, mean, pool = results.model.exog, results.mu, np.asarray(results.resid_pearson)

    def loop() -> None:
        # The loop's best case: arrays, a warm start, and no projection or process error.
        for _ in range(sims):
            y = np.maximum(mean + rng.choice(pool, len(pool)) * np.sqrt(mean), 0)
            sm.GLM(y, x, sm.families.Poisson()).fit(np.asarray(results.params))

    theirs = best(loop, 1)
    print(f"\nHoerl curve, 10x10, {sims:,} replicates")
    print(f"  glmreserve {ours:.3f} s, statsmodels loop {theirs:.1f} s: {theirs / ours:.0f}x")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(machine())
    for n, sims in [(10, 100_000), (40, 10_000), (120, 2_000)]:
        default_model(n, sims)
    hoerl()
    print()
    for n, sims in [(10, 1_000_000), (120, 100_000)]:
        peak = peak_megabytes(f"gr.GLM().fit(triangle({n})).simulate({sims}, 1).summary()")
        print(f"Peak memory, {n}x{n}, {sims:,} replicates: {peak:.0f} MB")
