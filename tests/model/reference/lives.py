"""Dates, ages, forces and discount factors, straight from the rows of the basis tables."""

from calendar import monthrange
from datetime import date
from functools import cache
from math import floor, inf, prod
from typing import NamedTuple

import numpy as np

OLDEST = 130 * 12
# Certain death at a limiting age is a force so great, in the last few seconds, that exp(−24) of the lives outlast it.
LAST_MOMENT, LAST_HAZARD = 2.0**-16, 24


def add_months(day, months):
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))


def months_between(start, end):
    whole = 12 * (end.year - start.year) + end.month - start.month
    whole -= add_months(start, whole) > end
    last, following = add_months(start, whole), add_months(start, whole + 1)
    return whole + (end - last) / (following - last)


class Life(NamedTuple):
    role: str
    sex: str
    risk_class: str | None
    entry: int  # months
    birth_year: int

    @classmethod
    def of(cls, policy, role):
        prefix = "beneficiary_" if role == "beneficiary" else ""
        issue, birth = policy["issue_date"], policy.get(prefix + "birth_date")
        birth = birth or add_months(issue, -floor(12 * policy["entry_age"] + 1e-6))
        entry = floor(months_between(birth, issue))
        if prefix + "birth_date" not in policy:
            entry = floor(12 * policy["entry_age"] + 1e-6)
        elif rule := policy.get("age_rule"):
            entry = (entry + {"last": 0, "nearest": 6, "next": 12}[rule]) // 12 * 12
        return cls(role, policy[prefix + "sex"], policy.get("risk_class"), entry, birth.year)


def find_force(tables, basis, source, target, life):
    """The force of the most specific row that fits the life; None if none does."""
    keys = ("role", "sex", "risk_class")
    rows = [
        row
        for row in tables["transitions"]
        if (row["basis"], row["from_state"], row["to_state"]) == (basis, source, target)
        and all(row.get(key) in (None, getattr(life, key)) for key in keys)
    ]
    return Force(max(rows, key=lambda row: sum(key in row for key in keys)), tables, life) if rows else None


class Force:
    """The force of one transition, a month, by months from issue. It is 0 after `limit`, when nobody is left."""

    def __init__(self, row, tables, life):
        self.row, self.life = row, life
        self.is_death = row["to_state"] == "dead"
        self.is_capped = False  # whether it is a factor that sets the limit
        self.start = life.entry + 12 * row.get("age_shift", 0)
        # Whoever reaches the last age is still paid what is due that day.
        self.limit = OLDEST - life.entry + LAST_MOMENT if self.is_death else inf
        self.multiplier = row.get("factor", 1) * self._improvement(tables)
        if row.get("law") == "de_moivre":
            self.limit = min(self.limit, round(12 * row["omega"] - self.start))
        elif "table" in row:
            self._read([each for each in tables["rates"] if each["table"] == row["table"]])
            self.rates, self.is_q, self.year_began = np.array([self._rate(month) for month in range(OLDEST)]).T
            if self.is_death and (certain := (self.rates == 1) & (self.is_q == 1)).any():
                self.limit = min(self.limit, self.year_began[certain.argmax()] + 12)
                age = (round(self.start) + certain.argmax()) // 12
                self.is_capped = self.table.get((age, None), 1) < 1

    def __call__(self, time):
        held = np.minimum(time, self.limit - LAST_MOMENT)
        month, age, row = held.astype(int).clip(0, OLDEST - 1), (self.start + held) / 12, self.row
        if row.get("law") == "makeham":
            yearly = (row["a"] + row["b"] * row["c"] ** age) * self.multiplier[month]
        elif row.get("law") == "de_moivre":
            yearly = self.multiplier[month] / (row["omega"] - age)
        else:
            rate, elapsed = self.rates[month], (held - self.year_began[month]) / 12
            with np.errstate(divide="ignore", invalid="ignore"):
                constant = (row.get("fractional") == "constant_force") & (rate < 1)
                from_q = np.where(constant, -np.log1p(-rate), rate / (1 - elapsed * rate))
            yearly = np.where(self.is_q[month], from_q, rate)
        return np.select([time > self.limit, time > held], [0, LAST_HAZARD / LAST_MOMENT], yearly / 12)

    def _read(self, rows):
        self.kind = rows[0]["kind"]
        self.table = {(each.get("age"), each.get("duration")): each["rate"] for each in rows}
        if self.kind == "lx":
            lives = {age: count for (age, _), count in self.table.items()}
            self.table = {(x, None): 1 - lives[x + 1] / lives[x] for x in lives if lives[x] and x + 1 in lives}
        self.last_duration = max((duration for age, duration in self.table if age is None), default=None)

    def _rate(self, month):
        """That month's yearly rate, whether it is a probability, and the month in which its year began."""
        year, age = month // 12, round(self.start) + month
        if self.last_duration is not None:
            rate, began = self.table[None, min(year, self.last_duration)], 12 * year
        elif (select := (round(self.start) // 12, year)) in self.table:
            rate, began = self.table[select], 12 * year
        else:
            rate, began = self.table.get((age // 12, None)), month - age % 12
        if rate is None:
            return float(self.is_death), True, began
        if self.kind == "force":
            return rate * self.multiplier[month], False, began
        return 1 if rate == 1 and self.is_death else min(1, rate * self.multiplier[month]), True, began

    def _improvement(self, tables):
        """By month: the product of (1 − fall) over the years after the base year, up to birth year plus whole age."""
        if "improvement" not in self.row:
            return np.ones(OLDEST)
        rows = [row for row in tables["rates"] if row["table"] == self.row["improvement"]]
        falls = {(row["age"], row.get("year", 0)): row["rate"] for row in rows}
        (youngest, earliest), (oldest, latest) = min(falls), max(falls)

        @cache
        def factor(age, shifted_age):
            years = range(int(self.row["base_year"]) + 1, self.life.birth_year + age + 1)
            row = min(max(shifted_age, youngest), oldest)
            return prod(1 - falls[row, min(max(year, earliest), latest)] for year in years)

        return np.array([factor((self.life.entry + m) // 12, (round(self.start) + m) // 12) for m in range(OLDEST)])


class Curve:
    """Spot rates from the valuation instant, with constant forwards between the terms and after the last."""

    def __init__(self, tables, basis, now):
        points = sorted((row.get("term", 1), row["rate"]) for row in tables["interest"] if row["basis"] == basis)
        years, rates = np.array(points).T
        self.knots, self._logs = now + 12 * np.append(0, years), np.append(0, -years * np.log1p(rates))
        self._forwards = -np.diff(self._logs) / np.diff(self.knots)

    def _segment(self, time):
        return (np.searchsorted(self.knots, time, "right") - 1).clip(0, len(self._forwards) - 1)

    def force(self, time):
        return self._forwards[self._segment(time)]

    def log_discount(self, time):
        segment = self._segment(time)
        return self._logs[segment] - self._forwards[segment] * (time - self.knots[segment])
