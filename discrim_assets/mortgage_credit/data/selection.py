"""Which loans and groups a study uses: the sample, and the market that the equilibrium prices."""

from dataclasses import dataclass, replace

import numpy as np

from discrim_assets.mortgage_credit.data.repeats import loan_numbers
from discrim_assets.mortgage_credit.data.sample import (
    PARTS,
    TEST,
    Cleaned,
    Sample,
    dealt_whole,
    load_columns,
    require_outcomes,
    split_loans,
)
from discrim_assets.mortgage_credit.study import MARKET_FILTER, MortgageOptions, SplitSettings
from discrim_assets.platform.conclusions.groups import Groups, choose_groups
from discrim_assets.platform.conclusions.row_warnings import warn_about_rows
from discrim_assets.platform.errors import InputError, NotApplicable
from discrim_assets.platform.reading import ReadOptions, Records, match_label
from discrim_assets.platform.runtime.database import BulkTable, Database
from discrim_assets.platform.studies.selection import filter_rows

MOST_PLOTTED = 6


def will_fit(loans: Cleaned, options: MortgageOptions) -> bool:
    return bool(loans.features and options.models)


def _keep_groups(loans: Cleaned, options: MortgageOptions) -> tuple[Cleaned, Groups]:
    with Database(loans=loans.rows) as db:
        sizes = dict(db.connection.execute('select "group", count(*) from loans group by 1').fetchall())
        groups = choose_groups(sizes, options, counts_records=True)
        if len(groups.all) == len(sizes):
            return loans, groups
        rows = db.bulk('from loans where list_contains(?, "group") order by source_row', list(groups.all))
    attrition = loans.attrition.drop("Not among the groups compared", len(loans.rows) - len(rows))
    return replace(loans, rows=rows, attrition=attrition), groups


def _note_on_repeats(loan: np.ndarray) -> str:
    return (
        f"The {len(loan):,} rows are {loan.max() + 1:,} loans, since some share an identifier or are copies. "
        "In every split a loan's rows go where its first row does, and intervals count loans."
    )


def build_sample(loans: Cleaned, options: MortgageOptions) -> Sample:
    """A split in the file is followed. Scores alone need none: every row then tests them."""
    if not options.models and not loans.scores:
        raise InputError(
            "[options] models is empty and there are no scores. Name a model, or [columns] scores."
        )
    if options.alternatives and not loans.features:
        raise InputError("[options] alternatives needs [columns] features, to fit the candidates on.")
    loans, groups = _keep_groups(loans, options)
    columns = [name for name in ("outcome", "group", "period", "split") if name in loans.rows.columns]
    frame = load_columns(loans.rows, columns)
    if (loan := loan_numbers(loans)) is not None:
        frame["loan"] = loan
        loans = replace(loans, notes=(*loans.notes, _note_on_repeats(loan)))
    by_time = options.split.by == "time"
    if "split" in frame and not by_time:
        if options.split != SplitSettings():
            raise InputError(
                "[options.split] sets shares, but the file has its own split. Remove one of them."
            )
        part = frame["split"].map({name: code for code, name in enumerate(PARTS)}).to_numpy(np.int8)
        part = dealt_whole(frame, part, lambda first_rows: first_rows)
    elif will_fit(loans, options) or by_time:
        part = split_loans(frame, options.split, options.seed, by_time)
    else:
        part = np.full(len(frame), TEST, dtype=np.int8)
    if "split" in frame and by_time:
        loans = replace(loans, notes=(*loans.notes, "The split by time replaces the file's own."))
    require_outcomes(frame["outcome"].to_numpy(), part, will_fit(loans, options))
    return Sample(loans, part, groups, loan)


def among(sample: Sample, kept: BulkTable) -> np.ndarray:
    """Which of the sample's loans are in `kept`."""
    return np.isin(
        sample.loans.rows.frame(["source_row"])["source_row"], kept.frame(["source_row"])["source_row"]
    )


@dataclass(frozen=True)
class Market:
    """The loans that the equilibrium may price."""

    includes: np.ndarray
    description: str


def choose_market(
    sample: Sample, condition: str | None, records: Records | None, options: ReadOptions
) -> Market:
    """The loans that the condition keeps; by default the layout's usual market, or else every loan."""
    rows = sample.loans.rows
    chosen = (condition, f"loans where {condition}") if condition else sample.loans.conventions.market
    if chosen is None:
        return Market(np.ones(len(rows), dtype=bool), "all loans")
    where, description = chosen
    try:
        kept, doubts = filter_rows(rows, where, MARKET_FILTER, records, options)
    except InputError:
        if condition is None:
            raise NotApplicable(f"The sample has no {description}.") from None
        raise
    warn_about_rows(doubts)
    includes = among(sample, kept)
    if not includes.any():
        raise NotApplicable(f"The sample has no {description}. [options] market_filter chooses the market.")
    return Market(includes, description)


def minority_groups(sample: Sample, named: tuple[str, ...] | None) -> tuple[str, ...]:
    """By default the layout's usual ones, or else every group but the reference."""
    groups = sample.groups
    if named is None:
        usual = tuple(name for name in sample.loans.conventions.minorities if name in groups.others)
        return usual or groups.others
    chosen = tuple(sorted({match_label(name, groups.all, "[options] minority_groups") for name in named}))
    if not 0 < len(chosen) < len(groups.all):
        raise InputError("[options] minority_groups must name some of the groups, and not all of them.")
    return chosen


def pooled_groups(sample: Sample) -> dict[str, str]:
    """Each group's label in the pricing tables, where a layout may pool some as Other."""
    pooled = set(sample.loans.conventions.pooled_as_other)
    if not pooled <= set(sample.groups.others):
        pooled = set()
    return {
        name: "Other" if name in pooled else name
        for name in sorted(sample.groups.all, key=pooled.__contains__)
    }


def plotted_groups(sample: Sample) -> tuple[str, ...]:
    """The reference and the largest others, leaving out those pooled as Other."""
    sizes = sample.load()["group"].value_counts()
    labels = pooled_groups(sample)
    others = sorted((g for g in sample.groups.others if labels[g] == g), key=lambda group: -sizes[group])
    return (sample.groups.reference, *sorted(others[: MOST_PLOTTED - 1]))
