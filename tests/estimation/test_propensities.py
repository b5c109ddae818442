import numpy as np
import pytest
from scipy.special import expit
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from support import (
    applicants,
    logged,
    one_stage,
    paper,
    said,
)

from fairfunnel import audit, diagnose
from fairfunnel.paper.simulations.funnels import SIMULATIONS


@pytest.mark.parametrize(
    ("n", "cut_off", "model"),
    [(4000, True, "boosting"), (4000, False, "logistic"), (150, True, "logistic")],
)
def test_each_stage_gets_the_model_that_fits_it(n, cut_off, model):
    people, rng = applicants(n)
    if cut_off:
        people["s"] = rng.random(n) < np.where(people.x > 0, 0.9, 0.1)
    stage = diagnose(logged(people), one_stage()).stages.loc[1]
    assert stage.model == model
    assert n < 1000 or stage.calibration_error < 0.025


def test_the_papers_model_warns_only_where_it_clearly_misfits(log, selector):
    table, funnel = SIMULATIONS["lending"].draw(3000, 1)[0], SIMULATIONS["lending"].funnel
    assert diagnose(table, funnel, propensity_model="logistic").stages.calibration_error[1] > 0.05
    assert "misfits stage 1" in said(lambda: paper(funnel).conic_model(table))
    assert "misfit" not in said(lambda: paper(funnel, propensity_model="auto").conic_model(table))
    assert "misfit" not in said(lambda: paper(selector.funnel).conic_model(log))


def test_a_model_that_memorises_is_cross_fitted():
    people, rng = applicants()
    people["s"] = rng.random(len(people)) < 0.5
    overlap = diagnose(
        logged(people), one_stage(), propensity_model=RandomForestClassifier(20)
    ).overlap
    assert abs(overlap.propensity.corr(overlap.passed)) < 0.1


@pytest.mark.parametrize("fussy", [True, False])
def test_names_are_cleaned_only_for_a_model_that_refuses_them(fussy):
    seen = set()

    class Model(LogisticRegression):
        def fit(self, X, y):
            if fussy and set("".join(X.columns)) & set("[]<,:"):
                raise ValueError("Feature names may not hold special characters.")
            seen.update(X.columns)
            return super().fit(X, y)

    people, rng = applicants()
    log = logged(people).assign(band=rng.choice(["<25", ">25", "Over 40, retired"], 2000))
    audit(log, one_stage(["x", "band"]), propensity_model=Model())
    assert len(seen) == 5 and {"x", "g"} < seen
    assert ("band=<25" in seen) != fussy


@pytest.mark.parametrize("model", ["auto", "boosting", RandomForestClassifier(5)])
@pytest.mark.parametrize("lost", [1, 6])
def test_any_model_copes_with_a_few_missing_outcomes(model, lost):
    people, _ = applicants(600)
    log = logged(people)
    log.loc[log.index[log.s][:lost], "y"] = np.nan
    found = audit(log, one_stage(), propensity_model=model).estimate["precision"]
    assert found == pytest.approx(people.good[people.s].mean(), abs=0.015)


def test_a_known_chance_of_0_is_for_the_rejected_alone():
    people, _ = applicants()
    people = people.assign(p=expit(people.x) * (people.x > -2.5))
    funnel = one_stage(stage={"propensity": "p"})
    with pytest.raises(ValueError, match="0 if rejected"):
        audit(logged(people.assign(s=people.s | (people.p == 0))), funnel)
    people["s"] &= people.p > 0
    assert "passed nobody" in said(lambda: audit(logged(people), funnel))


def test_one_tiny_propensity_is_capped_and_reported():
    people, _ = applicants()
    people["p"], funnel = expit(people.x), one_stage(stage={"propensity": "p"})
    people.loc[(people.s & people.good).idxmax(), "p"] = 1e-9
    table, truth = audit(logged(people), funnel), np.ptp(people[people.good].groupby("g").s.mean())
    assert table.low["unfairness"] <= truth <= table.high["unfairness"] < 0.2
    assert table.attrs["clipped"] == 1
    assert "of 1 applicant were clipped" in said(lambda: audit(logged(people), funnel))
    assert "A few rows carry" in said(lambda: audit(logged(people), funnel, max_weight=1000))
    assert "A few rows carry" not in said(lambda: audit(logged(people), funnel))


def test_a_right_model_of_a_few_levels_is_well_calibrated():
    people, rng = applicants(800)
    people["x"] = rng.choice(["low", "high"], 800)
    people["s"] = rng.random(800) < np.where(people.x == "high", 0.5, 0.3)
    assert diagnose(logged(people), one_stage()).stages.calibration_error[1] < 0.05
