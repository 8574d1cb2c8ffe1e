import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.studies.study import watched

START = 'method = "toy"\n[data]\nlayout = "rows"\npath = "a.csv"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (START.replace("toy", "tyo"), 'Did you mean "toy"'),
        (START.replace("rows", "row"), 'Did you mean "rows"'),
        (START.replace('path = "a.csv"', ""), "path is missing"),
        (START + "delimeter = ';'", r'\[data\] delimeter is not a known key. Did you mean "delimiter"'),
        (START + "[option]\nseed = 1", 'option is not a known key. Did you mean "options"'),
        (START + "[options]\nsede = 1", r'\[options\] sede is not a known key. Did you mean "seed"'),
        (START + "[options]\nseed = -1", r"\[options\] seed = -1"),
        (START + "[options]\nmode = 'paper'", "'corrected' or 'published'"),
        (START + "[columns]\ngrop = 'g'", 'Did you mean "group"'),
        (START + "[columns]\nvalue = ['a', 'b']", "takes one column"),
        (START + "[derive]\nnew = 'random()'", r"\[derive\] new: .*random"),
        (START + 'timezone = "Paris"', r"\[data\] timezone = 'Paris': this is not a time zone"),
        (START + "[recode.grop]\na = ['b']", 'Did you mean "group"'),
        (START + "[simulation]", "makes the data up"),
        (START + "[subsamples]\nAll = 'value > 1'", "already in use"),
        (START + "[subsamples]\n'../up' = 'value > 1'", "cannot be the name"),
        (START + "[subsamples]\nx = 'true; drop table t'", r"\[subsamples\] x"),
        (START + "filter = \"value in (from 'secret.csv')\"", r"\[data\] filter"),
        (START + "[schedule]\ncron = 'daily'", r'write "0 6 \* \* \*"'),
        (START + "[schedule]\ncron = '0 6 31 2 *'", "cron"),
        (START + "[schedule]\ncron = '0 6 * * *'\ntimezone = 'Europe/Pariss'", "Europe/Paris"),
        (START + "[[published]]\nestimand = 'mean'\nvalue = 1", "source is missing"),
        ('method = "toy"\n[data]\npath = C:\\a.csv', "not valid TOML.*line 3"),
    ],
)
def test_a_bad_study_file_names_the_file_and_the_key(workshop, text, message):
    (workshop.folder / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=f"bad.toml: .*{message}"):
        workshop.project.study(str(workshop.folder / "bad.toml"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_file_saved_by_notepad_loads(workshop, encoding):
    file = workshop.folder / "saved.toml"
    file.write_text(START + "[options]\nreference_group = 1", encoding=encoding, newline="\r\n")
    assert workshop.project.study(str(file)).options.reference_group == "1"


def test_a_name_cannot_be_taken_from_another_study(workshop):
    workshop.write()
    (workshop.folder / "other").mkdir()
    (workshop.folder / "other/towns.toml").write_text(START)
    with pytest.raises(InputError, match="discrim forget"):
        workshop.project.study(str(workshop.folder / "other/towns.toml"), remember=True)


def test_settings_read_on_any_thread_are_noted(workshop):
    with (
        watched(workshop.project.study(str(workshop.write()))) as (study, read),
        ThreadPoolExecutor() as pool,
    ):
        assert pool.submit(lambda: (study.layout, study.options.seed)).result() == ("rows", 1)
    assert read == {"layout", "options.seed"}


@pytest.mark.parametrize(
    "use", [lambda o: o.model_dump(), lambda o: o.model_copy(), copy.deepcopy, pickle.dumps, dict, repr]
)
def test_handing_on_the_options_whole_counts_as_reading_them_all(workshop, use):
    with watched(workshop.project.study(str(workshop.write()))) as (study, read):
        use(study.options)
    assert {"options.seed", "options.few", "options.mode"} <= read
