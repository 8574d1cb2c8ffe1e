"""What went wrong in a step: in full for the terminal, and without any record's values for Dagster."""

import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from discrim_assets.platform.errors import (
    DISK_FULL,
    InputError,
    Unusable,
    is_disk_full,
    raise_any_interruption,
)


@dataclass(frozen=True)
class Failure:
    """`shareable` stands in for the `message` wherever that would be kept, or shown to others."""

    place: str
    message: str
    is_bad_input: bool = False
    shareable: str = ""

    def __str__(self) -> str:
        return f"{self.place}: {self.shareable or self.message}"

    @classmethod
    def of(
        cls, place: str, error: BaseException, home: Path, study: str, has_read_records: bool = True
    ) -> Self:
        raise_any_interruption(error)
        if isinstance(error, Unusable) or (isinstance(error, InputError) and not has_read_records):
            return cls(place, str(error), isinstance(error, InputError))
        see = (
            f'The message may quote a record, so it is not kept here. To see it, type: discrim run "{study}"'
        )
        if isinstance(error, InputError):
            return cls(place, str(error), True, f"The data or the study file need mending. {see}")
        trace = "".join(traceback.format_exception(error)).strip()
        if is_disk_full(trace, home):
            return cls(place, DISK_FULL)
        frames = "".join(traceback.format_tb(error.__traceback__))
        return cls(place, trace, False, f"{frames}{type(error).__name__}. {see}")
