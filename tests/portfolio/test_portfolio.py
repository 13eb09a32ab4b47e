import json
import socket
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from support import plain_chain_ladder, random_triangle, run, run_json, segments_frame

import glmreserve as gr
from glmreserve.portfolio import cluster as dask_cluster

FRAME = segments_frame(4)
BOOKS = {f"book {k}": random_triangle(k, 6) for k in range(40)}
THREE = dict(list(BOOKS.items())[:3])


def test_a_row_per_segment_and_an_independent_total():
    result = gr.portfolio(FRAME, "company,line", sims=40_000, seed=1)
    table = result.table
    assert table.index.tolist() == ["C0 / motor", "C0 / home", "C1 / motor", "C1 / home", "Total"]
    reserves = [plain_chain_ladder(random_triangle(k, 6).values).sum() for k in range(4)]
    assert_allclose(table["reserve"], [*reserves, sum(reserves)])
    assert result.total.sd == pytest.approx(np.hypot.reduce(table["sd"].iloc[:-1]), rel=0.02)
    assert result.diversification.loc["sd", "benefit"] == pytest.approx(
        table["sd"].iloc[:-1].sum() - result.total.sd
    )


@pytest.mark.parametrize("model", ["mack", "odp"])
@pytest.mark.parametrize("correlation", [0, 0.5, [[1, 0.5, 0], [0.5, 1, -0.2], [0, -0.2, 1]]])
def test_without_draws_the_errors_are_analytic(model, correlation):
    result = gr.portfolio(THREE, model=model, sims=0, correlation=correlation)
    alone = pd.concat(gr.compare(triangle, model) for triangle in THREE.values())
    amounts = ["latest", "ultimate", "reserve", "se"]
    assert_allclose(result.table[amounts].iloc[:-1], alone[amounts])
    se, matrix = alone["se"].to_numpy(), np.where(np.eye(3), 1, correlation)
    assert result.table.at["Total", "se"] == pytest.approx(np.sqrt(se @ matrix @ se))
    assert result.total is None


def test_a_portfolio_of_books_in_a_part_year():
    quarterly = random_triangle(0, n=5, ratio=4).cut(2)
    result = gr.portfolio({"a": gr.Book(paid=quarterly)}, model="mack", sims=0, earned=True)
    whole = gr.Mack().fit(quarterly).summary()
    expected = whole.at["Total", "reserve"] - whole["ultimate"].iloc[-2] / 2
    assert result.table.at["a", "reserve"] == pytest.approx(expected)


def test_a_segment_depends_only_on_its_data_its_name_and_the_seed():
    whole = gr.portfolio(FRAME, ["company", "line"], sims=500, seed=1, correlation=0.3)
    shuffled = gr.portfolio(
        FRAME.sample(frac=1, random_state=1),
        "company,line",
        sims=500,
        seed=1,
        correlation=0.3,
        workers=2,
    )
    alone = gr.portfolio(
        FRAME.query("company == 'C1' and line == 'home'"), "company,line", sims=500, seed=1
    )
    assert_frame_equal(shuffled.table.loc[whole.table.index], whole.table)
    assert_frame_equal(alone.table.iloc[:1], whole.table.loc[["C1 / home"]], check_exact=True)


@pytest.mark.parametrize("correlation", [0.4, -0.3, [[1, 0.7, 0], [0.7, 1, -0.2], [0, -0.2, 1]]])
def test_draws_get_the_rank_correlation_asked_for(correlation):
    result = gr.portfolio(THREE, sims=30_000, seed=1, correlation=correlation, keep_draws=True)
    assert_allclose(result.draws.corr("spearman"), np.where(np.eye(3), 1, correlation), atol=0.02)
    assert_allclose(result.draws.sum(axis=1), result.total.total)


def test_full_correlation_leaves_no_benefit_in_percentiles():
    benefit = gr.portfolio(THREE, sims=1000, correlation=1).diversification["share"]
    assert_allclose(benefit.iloc[1:], 0, atol=1e-6)


@pytest.mark.parametrize(
    ("correlation", "words"),
    [(-0.9, "impossible"), (2, "at most 1"), (np.eye(2), "one row"), (np.tri(3), "symmetric")],
)
def test_impossible_correlations_are_refused(correlation, words):
    with pytest.raises(gr.ReserveError, match=words):
        gr.portfolio(THREE, correlation=correlation)


def test_memory_does_not_grow_with_segments_times_draws():
    def peak(count):
        tracemalloc.start()
        gr.portfolio(dict(list(BOOKS.items())[:count]), sims=50_000, workers=1, correlation=0.2)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(40) - peak(4) < 0.2 * 36 * 50_000 * 8


def test_a_failed_segment_has_its_reason_and_sets_the_exit_status(tmp_path):
    frame = FRAME.astype({"paid": object})
    frame.loc[3, "paid"] = "12O"
    pd.concat([frame, frame.iloc[-1:]]).to_csv(tmp_path / "all.csv", index=False)
    result = run("portfolio", tmp_path / "all.csv", "--by", "company,line", "--format", "json")
    document = json.loads(result.stdout)
    assert (result.exit_code, document["failed"]) == (1, ["C0 / motor", "C1 / home"])
    assert "'12O'" in document["segments"][0]["reason"]
    assert "more than once" in document["segments"][-1]["reason"]
    assert document["total"]["reserve"] == pytest.approx(
        sum(x["reserve"] or 0 for x in document["segments"])
    )


def test_a_workbook_and_a_labelled_matrix(tmp_path):
    with pd.ExcelWriter(tmp_path / "books.xlsx", engine="xlsxwriter") as book:
        pd.DataFrame({"Read me": ["Three books."]}).to_excel(book, sheet_name="Notes")
        for name, triangle in THREE.items():
            triangle.to_wide().to_excel(book, sheet_name=name)
    matrix = pd.DataFrame([[1, 0.7, 0], [0.7, 1, -0.2], [0, -0.2, 1]], list(THREE), list(THREE))
    matrix.iloc[::-1].to_csv(tmp_path / "matrix.csv")
    flags = ["--correlation", tmp_path / "matrix.csv", "--discount", 0.02]
    total = run_json("portfolio", tmp_path / "books.xlsx", *flags)["total"]
    assert total["sd"] == pytest.approx(
        gr.portfolio(THREE, seed=1, correlation=matrix, discount=0.02).total.sd
    )


def test_sheets_that_are_not_segments_are_named(tmp_path):
    tables = dict(zip(["Motor", "Long tail", "Total"], THREE.values(), strict=True))
    with pd.ExcelWriter(tmp_path / "books.xlsx", engine="xlsxwriter") as book:
        for name, triangle in tables.items():
            triangle.to_wide().to_excel(book, sheet_name=name)
        gr.ChainLadder().fit(triangle).link_ratios.to_excel(book, sheet_name="Factors")
    result = gr.portfolio(tmp_path / "books.xlsx", sims=50)
    assert result.table.index.tolist() == ["Motor", "Long tail", "Total"]
    assert "Factors" in result.warnings[0]
    assert "Total: taken as a total" in result.warnings[1]


def test_the_segments_of_a_listing_share_one_valuation_date():
    listing = pd.DataFrame(
        [
            ("a", "2022-03-05", "2022-04-13", 9),
            ("a", "2022-03-05", "2023-02-13", 3),
            ("a", "2023-01-07", "2023-12-20", 6),
            ("b", "2022-03-05", "2022-05-13", 8),
            ("b", "2022-08-01", "2023-01-13", 4),
            ("b", "2023-01-07", "2023-03-03", 2),
        ],
        columns=["line", "loss date", "payment date", "amount"],
    )
    result = gr.portfolio(listing, "line", "chain-ladder")
    assert_allclose(result.table["reserve"], [2, 1, 3])
    assert result.total is None


def test_a_dask_cluster_gives_the_local_numbers_even_if_a_worker_dies():
    distributed = pytest.importorskip("distributed")
    options = {"sims": 20_000, "seed": 1, "correlation": 0.2}
    local = gr.portfolio(BOOKS, workers=1, **options).table
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=0, processes=False, **settings) as cluster:
        address = cluster.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--nthreads", "1"]
        command += [
            "--host",
            "127.0.0.1",
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            cluster.wait_for_workers(2, timeout=90)
            assert_frame_equal(
                gr.portfolio(BOOKS, scheduler=address, **options).table, local, check_exact=True
            )

            def stop_one(done, total):
                if done == 5:
                    workers[0].kill()

            result = gr.portfolio(BOOKS, scheduler=address, progress=stop_one, **options)
            assert workers[0].wait(10) != 0
            assert_frame_equal(result.table, local, check_exact=True)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_an_unreachable_scheduler_is_a_clear_error(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(dask_cluster, "_CONNECT_SECONDS", 1)
    with socket.socket() as ours, pytest.raises(gr.ReserveError, match="cannot be reached"):
        ours.bind(("127.0.0.1", 0))  # held, and not listening
        gr.portfolio(THREE, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_a_missing_extra_gives_the_command_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(gr.ReserveError, match=r'pip install ".\[dask\]"'):
        gr.portfolio(THREE, scheduler="unused")
