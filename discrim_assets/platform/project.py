"""A home and the installed methods: everything needed to find a study."""

import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from discrim_assets.platform.errors import InputError, did_you_mean
from discrim_assets.platform.storage.home import Home
from discrim_assets.platform.storage.store import Store
from discrim_assets.platform.studies.loading import load_study
from discrim_assets.platform.studies.method import Methods
from discrim_assets.platform.studies.study import Study


def _spelt_as_in(names: Collection[str], name: str) -> str:
    """macOS may store an accented letter as two characters where a keyboard types one."""
    if name in names:
        return name
    return {unicodedata.normalize("NFC", known): known for known in names}.get(
        unicodedata.normalize("NFC", name), name
    )


@dataclass(frozen=True)
class Project:
    home: Home = field(default_factory=Home.from_environment)
    methods: Methods = field(default_factory=Methods)

    @property
    def store(self) -> Store:
        return Store(self.home)

    def study_files(self) -> dict[str, Path]:
        """Demonstrations first. A study in the home replaces a demonstration of the same name."""
        self.home.check_format()
        return self.methods.demonstrations() | self.home.study_files()

    def studies(self) -> tuple[list[Study], dict[str, str]]:
        """Those that load, and the error of each that does not."""
        loaded = []
        broken = {}
        for name, file in self.study_files().items():
            try:
                loaded.append(load_study(file, self.methods, name))
            except InputError as error:
                broken[name] = str(error)
        return loaded, broken

    def stored_name(self, name_or_path: str) -> str:
        """The name under which the home keeps a study. A path must be the very file that it remembers."""
        files = self.study_files()
        if name_or_path in files or not name_or_path.lower().endswith(".toml"):
            return _spelt_as_in(files, name_or_path)
        file = Path(name_or_path).expanduser()
        name = _spelt_as_in(files, file.stem)
        known = files.get(name)
        if known is not None and known.resolve() == file.resolve():
            return name
        if not file.is_file():
            raise InputError(f"There is no study file at {file}.")
        if known is None:
            raise InputError(f"The home holds nothing from {file}. Build it with: discrim run {file}")
        if not (known.is_file() and known.samefile(file)):
            raise InputError(
                f'The home\'s study "{name}" is from {known}, and not from {file}. Rename {file.name}, or '
                f'remove the other study and its results with: discrim forget "{name}"'
            )
        return name

    def study(self, name_or_path: str, remember: bool = False) -> Study:
        files = self.study_files()
        if (name := _spelt_as_in(files, name_or_path)) in files:
            return load_study(files[name], self.methods, name)
        file = Path(name_or_path).expanduser()
        if file.suffix.lower() != ".toml":
            if file.is_file():
                raise InputError(
                    f"{file} is not a study file. To write one for it: discrim init METHOD {file}"
                )
            if not (file := Path(f"{file}.toml")).is_file():
                raise InputError(
                    f'There is no study called "{name_or_path}". {did_you_mean(name_or_path, files)}'
                )
        study = load_study(file, self.methods)
        if remember:
            self.home.remember(file)
        return study
