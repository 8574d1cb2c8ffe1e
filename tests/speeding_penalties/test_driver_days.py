"""The SQL balances and join, against a loop over every driver and day."""

from collections import Counter
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from discrim_assets.platform.runtime.database import BulkTable
from discrim_assets.speeding_penalties.paper.files.driver_days import (
    OUTCOMES,
    daily_cells,
    join_driver_days,
    point_balances,
)
from discrim_assets.speeding_penalties.paper.files.licences import Licences
from discrim_assets.speeding_penalties.study import SpeedingOptions

DAY = timedelta(days=1)
FIRST, POLICY, LAST = date(2007, 12, 1), date(2008, 4, 1), date(2009, 3, 20)
DAYS = [FIRST + n * DAY for n in range((LAST - FIRST).days + 1)]
BIRTHS = [date(1988, 2, 29), date(1992, 2, 29), date(1984, 2, 29), date(1983, 12, 1), date(1943, 3, 20)]
EDGES, LICENSED = (16, 20, 25, 35, 45, 55, 65), 50
KEYS = ["date", "sex", "band", "past_active", "balance"]


def histories(seed, expiry):
    """Tickets cluster on leap days, the window's ends, and each other's days of expiry."""
    rng, rows = np.random.default_rng(seed), []
    landmarks = [
        date(2008, 2, 29),
        date(2009, 2, 28),
        date(2009, 3, 1),
        FIRST,
        POLICY,
        LAST,
        date(2003, 12, 1),
    ]
    for driver in range(10):
        born = BIRTHS[driver] if driver < 5 else date(1940, 1, 1) + int(rng.integers(18_000)) * DAY
        days = [date(2001, 6, 1) + int(n) * DAY for n in rng.integers(2900, size=rng.integers(1, 6))]
        days.append(rng.choice(landmarks))
        for _ in range(rng.integers(5)):
            gap = rng.choice([0, 0, 1, expiry - 1, expiry, expiry + 1]) * rng.choice([-1, 1])
            days.append(rng.choice(days) + int(gap) * DAY)
        rows += [
            (driver, born, day, int(rng.choice([1, 2, 3, 5, 6, 9, 14])), int(rng.choice([0, 0, 40])))
            for day in days
        ]
    return pd.DataFrame(rows, columns=["driver", "birth", "date", "points", "lag"])


def band(age):
    return 1 + sum(age >= edge for edge in EDGES)


def stored(points):
    return points if points <= 10 else 11 if points <= 20 else 21 if points <= 30 else 31


def outcomes(points, day):
    halved = {6: "3", 10: "5", 14: "7"}.get(points) if day >= POLICY else None
    return {"all", "9+" if points == 9 else halved or str(points)} & set(OUTCOMES)


def calendar_age(ticket):
    age = ticket.date.year - ticket.birth.year
    return 100 if age < 10 else age


def loop(history, mode, expiry):
    """Counts by cell: of observations under "exposure", and of events under each outcome."""
    counts, taken = Counter(), Counter()
    for driver, rows in history.groupby("driver"):
        own, born = list(rows.sort_values(["date", "points", "posted"]).itertuples()), rows["birth"].iloc[0]
        sex = "Male" if driver % 2 else "Female"

        def balance(day, own=own):
            return sum(t.points for t in own if 1 <= (day - t.posted).days <= expiry - 1)

        priors = [
            balance(t.date) + sum(e.points for e in own[:at] if e.date == t.date == e.posted)
            for at, t in enumerate(own)
        ]
        if mode == "corrected":
            flag = any(balance(day.date()) >= 6 for day in pd.date_range("2003-12-01", FIRST))
        else:
            flag = any(t.date < POLICY and 6 <= prior <= 10 for t, prior in zip(own, priors, strict=True))
            for ticket, prior in zip(own, priors, strict=True):
                if FIRST <= ticket.date <= LAST:
                    cell = (ticket.date, sex, band(calendar_age(ticket)), flag, stored(prior))
                    counts.update(
                        (*cell, name) for name in ("exposure", *outcomes(ticket.points, ticket.date))
                    )
        for day in DAYS:
            points = balance(day)
            if mode == "corrected":
                age = day.year - born.year - ((day.month, day.day) < (born.month, born.day))
                met = set().union(*(outcomes(t.points, day) for t in own if t.date == day))
                if points or flag or met:
                    counts.update(
                        (day, sex, band(age), flag, stored(points), name) for name in ("exposure", *met)
                    )
                    taken[day, sex, band(age)] += 1
                continue
            # An expiry comes at the start of its day, and a ticket during it.
            past = [(t.posted, 1, calendar_age(t)) for t in own if t.posted < day]
            lapses = [(t.posted + expiry * DAY, 0, calendar_age(t) + round(expiry / 365)) for t in own]
            if past:
                age = max(past + [lapse for lapse in lapses if lapse[0] <= day])[2]
                counts[day, sex, band(age), flag, stored(points), "exposure"] += 1
                taken[day, sex, band(age)] += points > 0
    for day, sex, number in licence_cells():
        counts[day, sex, number, False, 0, "exposure"] += LICENSED - taken[day, sex, number]
    return counts


def licence_cells():
    return [(day, sex, number) for day in DAYS for sex in ("Male", "Female") for number in range(1, 9)]


def through_sql(history, mode, expiry):
    births = pd.to_datetime(history["birth"])
    tickets = history[["driver", "date", "posted"]].assign(
        points=history["points"].astype("int32"),
        is_male=history["driver"] % 2 == 1,
        birth_year=births.dt.year,
        born=births.dt.strftime("%Y%m%d").astype("int32"),
    )
    options = SpeedingOptions(window=(FIRST, LAST), expiry_days=expiry)
    balances = point_balances(BulkTable.from_frame(tickets), options, mode, per_slice=len(tickets) // 2 + 1)
    days = pd.DataFrame(licence_cells(), columns=KEYS[:3]).assign(licensed=LICENSED)
    return join_driver_days(balances, Licences(days, None), options)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["corrected", "published"])
@settings(max_examples=10)
@given(seed=st.integers(0, 10**6), expiry=st.sampled_from([730, 730, 365]), by_conviction=st.booleans())
def test_sql_equals_a_day_by_day_loop(mode, seed, expiry, by_conviction):
    history = histories(seed, expiry)
    history["posted"] = [t.date + t.lag * by_conviction * DAY for t in history.itertuples()]
    cells = daily_cells(through_sql(history, mode, expiry)).frame().drop(columns=["age_grp", "group"])
    cells["date"] = cells["date"].dt.date
    long = cells.rename(columns=lambda name: name.removeprefix("events:")).set_index(KEYS).stack()
    assert long[long > 0].to_dict() == dict(loop(history, mode, expiry))


def test_points_lapse_at_the_start_of_day_730_and_a_leap_birthday_falls_on_1_march():
    written = date(2007, 3, 3)
    history = pd.DataFrame(
        {"driver": [1], "birth": date(1984, 2, 29), "date": written, "posted": written, "points": 3}
    )
    rows = through_sql(history, "corrected", 730).rows.frame()
    held = rows[rows["curr_pts_grp"] == "3"].set_index("date")["age_grp"]
    assert held.index.max().date() == written + 729 * DAY == date(2009, 3, 1)
    assert list(held["2009-02-28":]) == ["20-24", "25-34"]
    assert rows["num"].dtype == "int64"
    assert rows["num"].sum() == LICENSED * len(licence_cells())
