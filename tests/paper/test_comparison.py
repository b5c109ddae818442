import hashlib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from fairfunnel.paper.datasets import Semisynthetic, load
from fairfunnel.paper.hiring import LOG_FILE, simulate_hiring
from fairfunnel.paper.simulations import rivals
from fairfunnel.paper.simulations.comparison import METHODS, compare
from fairfunnel.paper.synthetic import Synthetic
from funnelbench.book.figures import display
from funnelbench.funnels import logged_figures
from funnelbench.protocol import POOLS, assess
from funnelbench.published import DATA
from funnelbench.trials import design, run_trials


def test_the_shipped_data_is_what_its_checksums_and_its_generator_say():
    for line in (DATA / "SHA256SUMS").read_text().splitlines():
        checksum, name = line.split()
        assert hashlib.sha256((DATA / name).read_bytes()).hexdigest() == checksum
    assert [load(name).shape for name in ("Adult", "German", "COMPAS")] == [
        (45_222, 14),
        (1000, 21),
        (6172, 12),
    ]
    assert LOG_FILE.read_text() == simulate_hiring().to_csv(index=False, lineterminator="\n")


def test_the_synthetic_funnel_has_the_published_precision():
    assert logged_figures(Synthetic().sample(400_000, 0).everyone)[0] == pytest.approx(
        0.6857, abs=0.005
    )


PEOPLE = pd.DataFrame({"y": [1] * 30 + [0] * 70, "a": [0, 1] * 50})


@pytest.mark.parametrize(
    ("first", "second", "violations"),
    [
        (70, 30, (0, 0, 0)),
        (71, 30, (1, 0, 1)),
        (30, 5, (0, 1, 1)),
        (70, 36, (0, 1, 1)),
        (90, 5, (1, 0, 1)),
    ],
)
def test_violations_are_recorded_before_the_repair(first, second, violations):
    found = assess(np.arange(100) < [[first], [second]], PEOPLE, 0)
    assert (found["violation_1"], found["violation_2"], found["violation_any"]) == violations


def test_the_repair_adds_first_from_those_who_reached_the_last_stage():
    assert assess(np.arange(100) < [[30], [5]], PEOPLE, 0)["precision"] == 1
    assert 0.5 <= assess(np.arange(100) < [[10], [5]], PEOPLE, 0)["precision"] < 1
    assert assess(np.arange(100) < [[30], [5]], PEOPLE, 0, pool=POOLS[1])["precision"] < 0.8


def test_a_trial_without_a_policy_keeps_its_row():
    results = run_trials(design(Synthetic(), [25], ["IPW"], [1e-6], 6), workers=1)
    assert len(results) == 6
    assert results.no_policy.sum() == results.precision.isna().sum() > 0


def test_the_rivals_are_steered_to_the_rates():
    results = compare(design(Synthetic(), [3000], ["Logistic", "Fairlearn"], [0.03], 2), workers=1)
    assert results.rate.between(0.18, 0.24).all()
    gaps = results.groupby("method").unfairness.mean()
    assert gaps["Fairlearn"] < gaps["Logistic"] / 2


def test_fairlearn_does_not_hang_on_the_last_bits_of_a_score():
    process = Semisynthetic("COMPAS", 1)  # few distinct scores, so many ties
    (log, _, new), funnel = process.sample(300, 0), process.funnel(0.05)
    nudged = log.assign(priors=log.priors * (1 + 1e-14))
    first, second = (rivals.fairlearn_rules(table, funnel, new, 0) for table in (log, nudged))
    assert np.array_equal(first, second)


def test_one_worker_or_two_and_a_smaller_study_give_the_same_trials():
    process = Semisynthetic("COMPAS", 1)
    small = compare(design(process, [150], METHODS, [0.1], 1), workers=1)
    large = compare(design(process, [150], METHODS, [0.1], 2), workers=2)
    pd.testing.assert_frame_equal(
        large[large.number == 0].reset_index(drop=True), small, check_exact=True
    )
    assert not process.sample(150, 0).log.equals(replace(process, seed=1).sample(150, 0).log)


def test_dask_gives_the_same_trials_when_a_worker_is_killed_mid_run(tmp_path):
    marker = tmp_path / "killed"

    class Fatal(Synthetic):
        """Kills the first worker that draws the larger log."""

        def sample(self, n, seed, new=0):
            import os

            if n == 300 and not marker.exists():
                marker.write_text(str(os.getpid()))
                os._exit(1)
            return Synthetic().sample(n, seed, new)

    settings = [100, 300], ["IPW", "Stable"], [0.1], 3
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        with Client(cluster) as client:
            workers = client.run(lambda: __import__("os").getpid()).values()
        results = compare(design(Fatal(), *settings), cluster.scheduler_address)
    assert int(marker.read_text()) in workers
    pd.testing.assert_frame_equal(
        results, compare(design(Synthetic(), *settings), workers=1), check_exact=True
    )


def test_labels_in_a_report_stay_text(monkeypatch):
    shown, label = [], "<u>$x$</u> \\(y\\)"
    monkeypatch.setattr(display, "display", lambda bundle, **_: shown.append(bundle["text/html"]))
    display.table(pd.DataFrame({label: [label]}), label)
    display.say(label)
    display.verbatim(label)
    assert len(shown) == 3
    assert not [html for html in shown if "<u>" in html or "$x$" in html or "\\(" in html]
