"""Writes tables as North Carolina delivers them, for the simulator."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

Columns = Mapping[str, np.ndarray]


def _each(width: int, names: str) -> dict[str, int]:
    return dict.fromkeys(names.split(), width)


WIDTHS = {
    "STOP": {"StopID": 12, "AgencyDescription": 100, "StopDate": 24, "Purpose": 5, "Action": 5}
    | _each(
        3,
        "DriverArrest PassengerArrest EncounterForce EngageForce OfficerInjury DriverInjury PassengerInjury",
    )
    | {"OfficerId": 10, "StopLocation": 15, "StopCity": 20},
    "PERSON": {"PersonID": 12, "StopID": 12, "Type": 1, "Age": 5, "Gender": 1, "Ethnicity": 1, "Race": 1},
    "SEARCH": {"SearchID": 12, "StopID": 12, "PersonID": 12, "Type": 5}
    | _each(3, "VehicleSearch DriverSearch PassengerSearch PropertySearch VehicleSeized")
    | _each(3, "PersonalPropertySeized OtherPropertySeized"),
    "SEARCHBASIS": _each(12, "SearchBasisID SearchID PersonID StopID") | {"Basis": 10},
    "CONTRABAND": _each(12, "ContrabandID SearchID PersonID StopID")
    | _each(41, "Ounces Pounds Pints Gallons Dosages Grams Kilos Money Weapons DollarAmt"),
}


def write_state_table(folder: Path, table: str, columns: Columns) -> None:
    """Appends rows, and writes the format file. Columns not given hold 0."""
    widths = WIDTHS[table]
    rows = len(columns["StopID"])
    ends = ['""'] * (len(widths) - 1) + [r'"\r\n"']
    described = [
        f'{number}  SQLCHAR  0  {width}  {ends[number - 1]}  {number}  {name}  ""'
        for number, (name, width) in enumerate(widths.items(), 1)
    ]
    (folder / f"{table}_format.txt").write_text(
        "\n".join(["10.0", str(len(widths)), *described, ""]), newline="\r\n"
    )
    lines = np.empty(rows, [*((name, f"S{width}") for name, width in widths.items()), ("ending", "S2")])
    for name, width in widths.items() if rows else ():
        values = columns.get(name, np.array([b"0"])).astype(f"S{width}")
        # NumPy takes a lone NUL for an empty string, and storing that writes the NUL bytes back.
        lines[name] = np.where(values == b"", values, np.strings.ljust(values, width))
    lines["ending"] = b"\r\n"
    with (folder / f"{table}.txt").open("ab") as file:
        lines.tofile(file)
