"""Builds a study from its text, for the tests of every method."""

from dataclasses import dataclass

from discrim_assets.platform.building.batch import launch_directly
from discrim_assets.platform.building.build import Builder
from discrim_assets.platform.building.plan import Plan
from discrim_assets.platform.building.status import estimates_among, stored_results
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.project import Project
from discrim_assets.platform.standalone import raise_first
from discrim_assets.platform.storage.home import Home
from discrim_assets.platform.studies.study import Study


@dataclass
class Built:
    project: Project
    study: Study

    def load(self, path, subsample="all"):
        """An asset's value, or `NotApplicable`, be it by the plan or by the data.

        An exhibit's has `data`, `display` and `caveats`.
        """
        plan = Plan(self.project.methods[self.study.method], self.study)
        step = plan.steps[path]
        if reason := plan.obstacle(step, subsample):
            return NotApplicable(reason)
        return self.project.store.require(step.key, self.study.name, subsample).load(step.returns)

    @property
    def estimates(self):
        return estimates_among(stored_results(self.project, self.study.name)[0])

    def estimate(self, estimand, subsample="all", **columns):
        """The one row that matches."""
        rows = self.estimates
        for column, value in {"estimand": estimand, "subsample": subsample, **columns}.items():
            rows = rows[rows[column].isna() if value is None else rows[column] == value]
        assert len(rows) == 1, rows
        return rows.iloc[0]

    @property
    def report(self):
        return self.project.home.report(self.study.name).read_text(encoding="utf-8")


def build_study(folder, text, target=None, name="study"):
    """Up to the asset `target`, or else to the report, without Dagster's bookkeeping. Raises what fails."""
    folder.mkdir(parents=True, exist_ok=True)
    file = folder / f"{name}.toml"
    file.write_text(text, encoding="utf-8")
    project = Project(Home(folder / "home"))
    study = project.study(str(file), remember=True)
    raise_first(Builder(project, launch_directly).build(study, target).failures)
    return Built(project, study)


def build_file(file, target=None):
    """As `build_study`, for a study file that exists."""
    return build_study(file.parent, file.read_text(encoding="utf-8"), target, file.stem)


def built_value(file, path, subsample="all"):
    """Builds one asset of a study file, and returns its value."""
    return build_file(file, path).load(path, subsample)
