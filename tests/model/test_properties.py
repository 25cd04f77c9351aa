"""What must hold for any policy, on seeded books of every product; and the mistakes that valuation libraries make."""

from datetime import date, timedelta
from functools import cache
from random import Random

import numpy as np
import polars as pl
import pytest

from .examples import SULT, SULT_RATES, basis, g82, makeham, paid, policy, table, together
from .harness import EXAMPLES, NEW_YEAR, YEAR_END, make_frame, value, value_one
from .random_policies import PRODUCTS, random_policy
from .reference.results import SOURCES

LAPSES = basis(0, makeham(0.05, to_state="lapsed"), name="second") | {"interest": []}
TABLES = together(g82(0.02, recovery=0.5), g82(0.05, (0.7, 0.8, 1.2), "second", recovery=0.8), LAPSES)
FIRST_ORDER = ("net_premium", "gross_premium", "pv_benefits", "pv_premiums", "reserve", "gross_reserve")
SECOND_ORDER = ("loss_sd", "best_estimate", "pv_surplus", *(f"pv_surplus_{part}" for part in SOURCES), "surplus_rate")
AMOUNTS = ("benefit", "net_premium", "premium", "benefit_floor", "sick_pay")


@cache
def book():
    random = Random(2)
    return make_frame([random_policy(random, YEAR_END, product) for product in PRODUCTS * 8])


def results(frame, tables=TABLES, **options):
    return value(frame, tables, products=EXAMPLES, **options)


@cache
def valued():
    return results(book())


def assert_small(errors, frame, accuracy):
    scale = np.maximum(frame["pv_benefits"], frame["pv_premiums"]).to_numpy()
    np.testing.assert_array_less(np.abs(np.nan_to_num(errors)), accuracy * scale + 1e-6)


def assert_same(actual, expected, factor=1, columns=FIRST_ORDER + SECOND_ORDER):
    """Within the promised accuracy, since the method may depend on a policy's company."""
    for column in columns:
        assert actual[column].is_null().equals(expected[column].is_null())
        if column.endswith("_premium"):
            np.testing.assert_allclose(actual[column] / factor, expected[column], rtol=1e-6, atol=1e-9)
        else:
            errors = (actual[column] / factor - expected[column]).to_numpy()
            assert_small(errors, expected, 1e-6 if column in FIRST_ORDER else 1e-5)


def test_every_figure_is_a_number():
    figures = valued().select(*FIRST_ORDER, *SECOND_ORDER[1:])
    assert np.isfinite(figures.to_numpy()).all()
    assert valued()["loss_sd"].drop_nulls().is_finite().all()


def test_reserves_are_zero_at_issue():
    lag = pl.lit(NEW_YEAR) - pl.col("issue_date")
    born = pl.col("birth_date", "beneficiary_birth_date") + lag
    new = results(book().drop("net_premium", "premium", "state", "state_since").with_columns(born, issue_date=NEW_YEAR))
    assert_small(new["reserve"].to_numpy(), new, 1e-6)
    assert_small(new["gross_reserve"].to_numpy(), new, 1e-6)


def test_doubling_the_amounts_doubles_every_result():
    assert_same(results(book().with_columns(pl.col(AMOUNTS) * 2)), valued(), 2)


def test_count_multiplies_every_result():
    assert_same(results(book().with_columns(count=7 * pl.col("count").fill_null(1))), valued(), 7)


@pytest.mark.parametrize(
    ("total", "parts"),
    [("pv_surplus", SOURCES), ("pv_surplus", ("active", "disabled", "other")), ("surplus_rate", SOURCES)],
)
def test_the_parts_of_the_surplus_add_up(total, parts):
    errors = valued()[total] - sum(valued()[f"{total}_{part}"] for part in parts)
    assert_small(errors.to_numpy(), valued(), 1e-9)


def test_equal_bases_and_net_premiums_give_no_surplus():
    same = results(book().drop("experience_basis", "premium", "net_premium"))
    for column in (*SECOND_ORDER[2:], "pv_surplus_active", "pv_surplus_disabled"):
        assert_small(same[column].to_numpy(), same, 1e-5)


def test_results_do_not_depend_on_the_order_of_rows():
    shuffled = book().sample(fraction=1, shuffle=True, seed=3)
    found = results(shuffled)
    assert found["row"].equals(shuffled["row"])
    assert_same(found.sort("row"), valued())


def test_results_do_not_depend_on_the_size_of_slices():
    assert_same(pl.concat(results(part) for part in book().iter_slices(41)), valued())


def test_reserves_alone_are_those_of_the_full_valuation():
    assert_same(results(book(), reserves_only=True), valued(), columns=FIRST_ORDER)


def test_an_empty_cell_means_the_default():
    defaults = {"deferment": 0, "qualifying_period": 0, "cover_start": 0, "benefit_growth": 0, "premium_growth": 0}
    defaults |= {"count": 1, "state": "active", "refund_premiums": False, "benefit_floor": 0}
    assert_same(results(book().with_columns(pl.col(name).fill_null(cell) for name, cell in defaults.items())), valued())


@pytest.mark.parametrize(
    "mortality",
    [
        basis(0, SULT),
        basis(0, makeham(0.01)),  # most of these lives reach 130
        basis(0, {"law": "de_moivre", "omega": 100, "factor": 0.5}),
        basis(0, {"table": "table"}, rates=SULT_RATES),
        basis(0, {"table": "table", "factor": 0.5}, rates=SULT_RATES[:100]),
        basis(0, {"table": "table", "fractional": "constant_force", "age_shift": 0.25}, rates=SULT_RATES[:100]),
        basis(0, {"table": "table"}, rates=table([0.03] * 101, kind="force")),
    ],
)
def test_whole_life_at_no_interest_is_one(mortality):
    policies = [
        policy("whole_life", age, issue_date=issue, premium_term=0, benefit_frequency=frequency)
        for age in (0, 40.25, 97 + 7 / 12)
        for issue in (NEW_YEAR, date(2024, 2, 29))
        for frequency in ("continuous", "annual", "monthly")
    ]
    np.testing.assert_allclose(value(policies, mortality)["pv_benefits"], 1, rtol=1e-6)


def test_the_variance_of_the_loss_has_its_textbook_form():
    """Var L = (²A − A²)(1 + P/d)², where ²A is A at twice the force of interest."""
    insured = policy("whole_life", 20, **paid("annual"))
    once, twice = (value_one(insured, basis(rate, SULT)) for rate in (0.06, 1.06**2 - 1))
    variance = (twice["pv_benefits"] - once["pv_benefits"] ** 2) * (1 + once["net_premium"] * 1.06 / 0.06) ** 2
    assert once["loss_sd"] == pytest.approx(variance**0.5, rel=1e-5)


def test_a_vanishing_qualifying_period_changes_nothing():
    terms = {"term": 20, "issue_date": date(2019, 5, 9), "experience_basis": "second", **paid("continuous")}
    for product in ("disability_annuity", "disability_lump_sum"):
        without, brief = (value([policy(product, 40, qualifying_period=years, **terms)], TABLES) for years in (0, 1e-8))
        assert_same(brief, without, columns=FIRST_ORDER + SECOND_ORDER[1:])


def test_form_c_and_the_waiting_period_add_up_to_form_a():
    covers = ({}, {"cover_end": 1.3}, {"cover_start": 1.3})
    policies = [policy("disability_annuity", 40, term=20, qualifying_period=0.25, **cover) for cover in covers]
    whole, early, late = value(policies, TABLES)["pv_benefits"]
    assert early + late == pytest.approx(whole, rel=1e-6)


@pytest.mark.parametrize(
    ("columns", "status", "reserve"),
    [
        ({"issue_date": NEW_YEAR + timedelta(1)}, "not_started", 0),
        ({"issue_date": date(2016, 1, 1)}, "in_force", 1),  # it matures at the valuation instant
        ({"issue_date": date(2015, 12, 31)}, "expired", 0),
        ({"issue_date": date(2020, 1, 1), "state": "dead"}, "ended", 0),
        ({"issue_date": date(2020, 1, 1), "state": "lapsed"}, "ended", 0),
    ],
)
def test_the_edges_of_a_policys_life(columns, status, reserve):
    found = value_one(policy("endowment", 40, term=10, **columns), TABLES)
    assert (found["status"], found["reserve"], found["best_estimate"]) == (status, *[pytest.approx(reserve)] * 2)


@pytest.mark.parametrize("day", [YEAR_END, date(2024, 2, 28), date(2025, 6, 14)])
def test_a_large_book_shares_work_without_changing_a_figure(day):
    """Many policies of one tariff share dates and ages, which a few of them alone do not."""
    random, count = np.random.default_rng(5), 30_000
    terms = {"experience_basis": "second", "term": 12, **paid("monthly")}
    issue = pl.lit(day) - pl.duration(days=pl.Series(random.integers(-1, 12 * 365, count)))
    large = make_frame([policy("endowment", 40, **terms)])[[0] * count].with_columns(
        row=pl.int_range(1, count + 1),
        issue_date=issue,
        birth_date=issue - pl.duration(days=pl.Series(random.integers(30 * 365, 40 * 365, count))),
        entry_age=pl.lit(None, pl.Float64),
        premium_term=pl.Series(random.choice([0.0, 5.0, 12.0], count)),
    )
    tables = together(g82(0.02), g82(0.05, (0.7, 0.8, 1.2), "second"))
    # The root would magnify the rounding in a variance of 0.
    figures = (pl.selectors.float() - pl.selectors.by_name("loss_sd"), pl.col("loss_sd") ** 2)
    few, all_together = results(large.head(500), tables, day=day), results(large, tables, day=day).head(500)
    np.testing.assert_allclose(all_together.select(figures), few.select(figures), rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("factor", [0.1, 0.6, 1, 1.7])
@pytest.mark.parametrize("issue", [date(2021, 1, 10), date(2021, 7, 1), date(2025, 3, 20)])
def test_de_moivre_has_its_closed_form_up_to_omega(factor, issue):
    """With n years to go, survival is (1 − t/n)^f. The mean is n/(f + 1), and the variance f/(f + 2) of its square."""
    annuitant = policy("life_annuity", 95, issue_date=issue, premium_term=0)
    found = value_one(annuitant, basis(0, {"law": "de_moivre", "omega": 100, "factor": factor}))
    mean = (100 - found["age"]) / (factor + 1)
    assert found["reserve"] == pytest.approx(mean, rel=1e-6)
    assert found["loss_sd"] == pytest.approx(mean * (factor / (factor + 2)) ** 0.5, rel=1e-5)
