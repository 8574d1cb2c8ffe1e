"""The ticket and driver files, checked and joined."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import ReadOptions, Records, Role, SourceTable, select_roles
from discrim_assets.platform.runtime.database import BulkTable, Database
from discrim_assets.speeding_penalties.data.timeline import DAY, Window, add_years, ticket_window
from discrim_assets.speeding_penalties.study import SpeedingOptions

_DRIVER = Role("seq", "count", "The driver's number", missing="error")
_DRIVER_ROLES = (
    _DRIVER,
    Role("sxz", "label", "1 for male, 2 for female"),
    Role("an", "count", "The year of birth"),
    Role("mois", "count", "The month of birth"),
    Role("jour", "count", "The day of birth"),
)
_TICKET_ROLES = (
    _DRIVER,
    Role("pddobt", "count", "The ticket's demerit points", missing="error"),
    Role("dinf", "date", "The date of the offence", missing="error"),
)
_CONVICTION = Role("dcon", "date", "The date of conviction", missing="error")
_CHECKED_FOR_COPIES = 200_000  # tickets, taken as whole drivers


@dataclass(frozen=True)
class Register:
    """One row per driver or per ticket, and what was learnt while reading them."""

    rows: BulkTable
    attrition: Attrition
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    caveats: tuple[Caveat, ...] = ()


def bounded_database(**tables: BulkTable | pd.DataFrame) -> Database:
    """Spills to disk rather than outgrow a laptop."""
    database = Database(**tables)
    database.connection.execute("set memory_limit = '2GB'")
    return database


def read_drivers(source: SourceTable, options: ReadOptions) -> Records:
    return select_roles(source, _DRIVER_ROLES, {}, options, by_name=True)


def read_tickets(source: SourceTable, options: ReadOptions, by_conviction: bool) -> Records:
    roles = (*_TICKET_ROLES, _CONVICTION) if by_conviction else _TICKET_ROLES
    return select_roles(source, roles, {}, options, by_name=True)


def clean_drivers(records: Records) -> Register:
    source = records.source
    with bounded_database(records=records.rows) as database:
        repeated = database.frame(
            "select seq, max(source_row) as row from records group by 1 having count(*) > 1 order by 2"
        )
        if len(repeated):
            raise InputError(
                f'{source.name}, column "seq": driver {repeated["seq"][0]} is listed again in '
                f"{source.locate(repeated['row'][0])}. Keep one row for each driver."
            )
        database.run("speeding_penalties/clean_drivers.sql")
        rows = database.bulk("from drivers")
    attrition = replace(records.attrition, label="Drivers read")
    if invalid := len(records.rows) - len(rows):
        attrition = attrition.drop("Sex is not 1 or 2, or the birth date does not exist", invalid)
    return Register(rows, attrition, source.notes, records.warnings)


def clean_tickets(records: Records, drivers: Register, options: SpeedingOptions) -> Register:
    source = records.source
    by_conviction = options.points_from == "conviction"
    attrition = replace(records.attrition, label="Tickets read")
    with bounded_database(records=records.rows, drivers=drivers.rows) as database:
        posted = "dcon" if by_conviction else "dinf"
        database.connection.execute(f"create view dated as select *, {posted} as posted from records")

        def refuse(condition: str, column: str, problem: str) -> None:
            found = database.frame(
                "select count(*) as n, min(source_row) as row, "
                f"arg_min({column}::varchar, source_row) as value from dated where {condition}"
            ).iloc[0]
            if found["n"]:
                raise InputError(
                    f'{source.name}, column "{column}": {source.locate(int(found["row"]))} has '
                    f"{found['value']} (tickets like it: {found['n']:,}). {problem}"
                )

        refuse(
            "pddobt not between 1 and 1000", "pddobt", "Points must be 1 to 1,000: correct or remove them."
        )
        refuse("posted < dinf", posted, "A conviction cannot come before its offence: correct the dates.")
        _refuse_copies(database, source.name, len(records.rows))
        database.run("speeding_penalties/clean_tickets.sql")
        rows = database.bulk("from tickets")
        caveats = []
        if unknown := len(records.rows) - len(rows):
            if not options.tolerate.unknown_drivers or not len(rows):
                refuse(
                    "seq not in (select driver from drivers)",
                    "seq",
                    "The driver file has no such driver with a valid sex and birth date. Add the drivers, "
                    "or set [options.tolerate] unknown_drivers = true to drop their tickets.",
                )
            attrition = attrition.drop("Unknown driver", unknown)
            caveats.append(
                Caveat(
                    "unknown_drivers",
                    f"{unknown:,} tickets of unknown drivers ({unknown / len(records.rows):.1%}) are left "
                    "out.",
                )
            )
        database.register("cleaned", rows)
        daily = database.frame("select date, count(*) as tickets from cleaned group by date order by date")
        warnings = [*records.warnings, *_age_warnings(database)]
    window = ticket_window(options)
    first_ticket = daily["date"].iloc[0].date()
    needed = add_years(window.first_day, -options.high_points.years) - options.expiry_days * DAY
    if (first_ticket - needed).days > 31:
        warnings.append(
            f"Tickets start on {first_ticket}. Finding every high-point driver takes them from {needed}, so "
            "Table 5 misses some."
        )
    caveats += _history_caveats(daily, source.name, window, options)
    return Register(rows, attrition, source.notes, (*warnings, *caveats), tuple(caveats))


def _refuse_copies(database: Database, files: str, tickets: int) -> None:
    """A few tickets are alike by chance. When nearly all of a year's are, its file was given twice."""
    year = database.value(
        """with alike as (
            select year(dinf) as year, count(*) as n from records where hash(seq) % ? = 0
            group by seq, dinf, pddobt
        ),
        copied as (select year from alike group by year having count(*) >= 10 and avg((n > 1)::int) > 0.9)
        select min(year) from copied""",
        1 + tickets // _CHECKED_FOR_COPIES,
    )
    if year:
        raise InputError(
            f"{files}: nearly every ticket of {year} occurs more than once, which would double the point "
            f"balances. Keep one copy of that year, such as cs{year}.dta or cs{year}.csv but not both."
        )


def _age_warnings(database: Database) -> list[str]:
    messages = {
        "born // 10000 < birth_year": "would be under 10 at a ticket, and are taken to be a century older",
        "year(date) - birth_year > 105": "are over 105 at a ticket; write years of birth from 2000 in full",
    }
    counts = {
        message: database.value(f"select count(distinct driver) from cleaned where {condition}")
        for condition, message in messages.items()
    }
    return [f"{count:,} driver(s) {message}." for message, count in counts.items() if count]


def _history_caveats(
    daily: pd.DataFrame, files: str, window: Window, options: SpeedingOptions
) -> list[Caveat]:
    """Refuse a stretch without tickets that is too long to be chance: a file is missing or cut short."""
    needed = window.first_day - (options.expiry_days - 1) * DAY
    days: list[date] = [day.date() for day in daily["date"]]
    rate = daily["tickets"].sum() / ((days[-1] - days[0]).days + 1)
    longest = max(7, 40 / rate)
    edges = [needed - DAY, *(day for day in days if needed <= day <= window.last_day), window.last_day + DAY]
    caveats = []
    for at in np.flatnonzero(np.diff([day.toordinal() for day in edges]) - 1 > longest):
        start = edges[at] + DAY
        end = edges[at + 1] - DAY
        if (end - window.first_day).days >= longest:
            raise InputError(
                f'{files}, column "dinf": there is no ticket from {start} to {end}, which the window '
                f"({window.first_day} to {window.last_day}) needs. Add the missing files, or change "
                "[options] window or policy_date."
            )
        if not options.tolerate.short_history:
            raise InputError(
                f'{files}, column "dinf": the history is too short. Balances on {window.first_day} need '
                f"every ticket since {needed}, and there is none from {start} to {end}. Add the earlier "
                "files, start [options] window later, or set [options.tolerate] short_history = true."
            )
        caveats.append(
            Caveat(
                "short_history",
                f"There are no tickets from {start} to {end}, so early point balances are too low.",
            )
        )
    return caveats
