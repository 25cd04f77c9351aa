"""The result columns, as polars expressions on the figures for one policy of each row."""

import polars as pl

SOURCES = ("interest", "mortality", "disability", "recovery", "lapse", "expense")
STATES = ("active", "disabled", "other")
RESERVE_AMOUNTS = ("net_premium", "gross_premium", "pv_benefits", "pv_premiums", "reserve", "gross_reserve")
# The columns that can be added up over policies.
AMOUNTS = (
    *RESERVE_AMOUNTS,
    *("best_estimate", "pv_surplus", *(f"pv_surplus_{part}" for part in (*SOURCES, *STATES))),
    *("surplus_rate", *(f"surplus_rate_{source}" for source in SOURCES)),
    *("bonus_reserve", "bonus_account", "bonus_deficit", "cash_bonus", "current_benefit"),
)


def results(policies: pl.DataFrame, figures: pl.DataFrame, reserves_only: bool) -> pl.DataFrame:
    def figure(name: str) -> pl.Expr:
        return pl.col(name) if name in figures.columns else pl.lit(0.0)

    net, gross, units = figure("net_premium"), figure("premium"), figure("bonus_units")
    benefits, premiums = figure("first_benefit"), net * figure("first_premium")
    amounts = {
        "net_premium": net,
        "gross_premium": gross,
        "pv_benefits": benefits,
        "pv_premiums": premiums,
        "reserve": benefits - premiums,
        "gross_reserve": benefits
        + figure("first_expense")
        - gross * (figure("first_premium") - figure("first_commission")),
    }
    if not reserves_only:
        expenses = figure("second_expense") + gross * figure("second_commission")
        paid = (1 + units) * figure("second_benefit") + figure("second_surrender") + expenses
        best_estimate = paid + figure("bonus_account") - gross * figure("second_premium")
        bonus_reserve = units * benefits + figure("bonus_account")
        surplus = benefits - premiums + bonus_reserve - best_estimate
        sources = {source: figure(f"pv_surplus_{source}") for source in SOURCES[1:]}
        sources["expense"] = (gross - net) * figure("second_premium") - expenses
        others = [
            name for name in figures.columns if name.startswith("pv_surplus_in_") and name != "pv_surplus_in_disabled"
        ]
        states = {"disabled": figure("pv_surplus_in_disabled"), "other": sum(map(pl.col, others), pl.lit(0.0))}
        rates = {f"surplus_rate_{source}": figure(f"surplus_rate_{source}") for source in SOURCES}
        amounts |= {
            "loss_sd": figure("variance").clip(0).sqrt().fill_nan(None),
            "best_estimate": best_estimate,
            "pv_surplus": surplus,
            "pv_surplus_interest": surplus - sum(sources.values()),
            **{f"pv_surplus_{source}": value for source, value in sources.items()},
            "pv_surplus_active": surplus - sum(states.values()),
            **{f"pv_surplus_{state}": value for state, value in states.items()},
            "surplus_rate": sum(rates.values(), pl.lit(0.0)),
            **rates,
            "bonus_reserve": bonus_reserve,
            **{name: figure(name) for name in ("bonus_account", "bonus_deficit", "cash_bonus", "current_benefit")},
            "terminal_bonus": figure("terminal_bonus"),
        }
    described = policies.select(
        "row", "policy_id", "product", "basis", "experience_basis", "state", "status", "count", "entry", "now"
    )
    duration, single_lives = pl.col("now").clip(0) / 12, (policies["count"] == 1).all()

    def for_all(amount: pl.Expr) -> pl.Expr:
        return amount if single_lives else amount * pl.col("count")

    # Most books have many amounts that are nil throughout. These share one column.
    nil = pl.lit(pl.zeros(len(policies), eager=True))
    return described.hstack(figures).select(
        "row",
        "policy_id",
        *("product", "basis", "experience_basis", "state", "status"),
        "count",
        age=pl.col("entry") / 12 + duration,
        duration=duration,
        **{name: for_all(amount) if amount.meta.root_names() else nil for name, amount in amounts.items()},
        **({} if reserves_only else {"bonus_units": units}),
    )
