"""A home and the installed methods: everything needed to find a study."""

from dataclasses import dataclass, field
from pathlib import Path

from discrim_assets.platform.errors import InputError, did_you_mean
from discrim_assets.platform.home import Home
from discrim_assets.platform.storage.store import Store
from discrim_assets.platform.studies.loading import load_study
from discrim_assets.platform.studies.method import Methods
from discrim_assets.platform.studies.study import Study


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

    def study(self, name_or_path: str, remember: bool = False) -> Study:
        files = self.study_files()
        if name_or_path in files:
            return load_study(files[name_or_path], self.methods, name_or_path)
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
