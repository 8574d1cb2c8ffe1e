"""Whether a column of units plainly holds places or institutions, and so may be shown by name."""

from collections.abc import Mapping

from discrim_assets.platform.review.subject import words_of

_INSTITUTIONS = {
    *(
        "agency",
        "bank",
        "bancorp",
        "borough",
        "branch",
        "city",
        "company",
        "constabulary",
        "corp",
        "corporation",
    ),
    *(
        "county",
        "department",
        "dept",
        "district",
        "division",
        "employer",
        "firm",
        "force",
        "inc",
        "institution",
    ),
    *("lei", "llc", "ltd", "municipality", "patrol", "police", "precinct", "region", "sector", "state"),
    *("station", "town", "troop", "union", "ward", "zone"),
}
_PEOPLE = {
    *("agent", "badge", "chief", "commander", "contact", "deputy", "employee", "head", "lead", "manager"),
    *("officer", "owner", "person", "rep", "representative", "sergeant", "staff", "supervisor", "trooper"),
    "underwriter",
}


def are_institutions(column: str, values: Mapping[str, int]) -> bool:
    """By the column's name, or else by all of its commonest values. A word for a person rules it out."""
    texts = [set(words_of(value)) for value in values if value]
    name = set(words_of(column))
    if name & _PEOPLE or any(words & _PEOPLE for words in texts):
        return False
    return bool(name & _INSTITUTIONS) or (bool(texts) and all(words & _INSTITUTIONS for words in texts))
