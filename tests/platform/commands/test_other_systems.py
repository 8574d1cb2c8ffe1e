"""What differs on Windows and macOS, imitated here; and commands that name a study by its file."""

import io
import os
import subprocess
import sys
import time
import unicodedata
from types import SimpleNamespace

import pandas as pd
import pytest

from discrim_assets.platform.commands import ui
from discrim_assets.platform.commands.output import print_rows
from discrim_assets.platform.orchestration.automation import _last_touched
from tests.processes import free_port


def test_csv_output_is_utf8_under_a_western_code_page(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252", newline="\r\n"))
    print_rows(pd.DataFrame({"group": ["Hawaiʻian"]}), "csv")
    written = sys.stdout.buffer.getvalue()
    assert written.decode("utf-8").split() == ["group", "Hawaiʻian"] and b"\r\r" not in written


def test_a_file_still_being_written_is_seen_where_ctime_is_its_creation():
    now = time.time()
    file = SimpleNamespace(stat=lambda: SimpleNamespace(st_mtime=now, st_ctime=now - 10**6))
    assert _last_touched(file) == now


def test_on_windows_the_ui_is_a_child_process_whose_status_is_passed_on(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setenv("DISCRIM_HOME", str(tmp_path))
    monkeypatch.setattr(ui, "sys", SimpleNamespace(platform="win32", executable="python"))
    monkeypatch.setattr(ui.signal, "signal", lambda *_: None)
    monkeypatch.setattr(os, "execve", lambda *_: pytest.fail("Windows cannot replace a process"))
    monkeypatch.setattr(
        subprocess,
        "run",
        lambda command, **more: calls.append((command, more)) or SimpleNamespace(returncode=3),
    )
    assert ui.serve(free_port()) == 3
    ((command, more),) = calls
    assert command[:4] == ["python", "-m", "dagster", "dev"] and more["cwd"] == tmp_path


@pytest.mark.parametrize("name", [unicodedata.normalize("NFD", "Montréal"), "पुलिस", "警" * 83])
def test_names_with_combining_marks_or_many_bytes_work(workshop, name):
    workshop.write(name)
    workshop.build(name, "estimates")
    typed = unicodedata.normalize("NFC", name)
    assert "2.500" in workshop.discrim("results", typed).stdout


def test_a_subsample_name_too_long_for_a_folder_is_refused(workshop):
    workshop.write(rest=f'[subsamples]\n"{"警" * 90}" = "value > 0"')
    done = workshop.discrim("run", "towns")
    assert done.returncode == 2 and "too long" in done.stderr


@pytest.mark.parametrize("command", ["results", "status"])
def test_no_command_answers_for_another_file_of_the_same_name(workshop, command):
    file = workshop.write()
    workshop.build(target="estimates")
    other = workshop.folder / "2024/towns.toml"
    other.parent.mkdir()
    assert workshop.discrim(command, other).returncode == 2
    other.write_text(file.read_text())
    refused = workshop.discrim(command, other)
    assert (refused.returncode, refused.stdout) == (2, "") and f"is from {file}" in refused.stderr
    assert workshop.discrim(command, "2024/../towns.toml").returncode == 0
