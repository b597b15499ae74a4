import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from kininfer import InputError
from kininfer.io.results import check_output, read_summary, table_text, write_results
from kininfer.io.text.table import read_table
from tests.data import ROOT


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_cells():
    table = pd.DataFrame(
        {"id": ["a", None], "ok": [True, False], "llr_PO": [-np.inf, 1 / 3], "x": [np.nan, 2.0]}
    )
    assert table_text(table) == "id\tok\tllr_PO\tx\na\ttrue\t-inf\t\n\tfalse\t0.33333333\t2\n"


@pytest.mark.parametrize("rows", [0, 1, 3000])
def test_a_table_is_its_cells_written_one_by_one(rows):
    rng = np.random.default_rng(1)
    written = {
        "stage": {"adult": "adult", "=a b": "'=a b", None: ""},
        "lethal": {True: "true", False: "false", None: ""},
        "age": {1.0: "1", 0.1: "0.1", np.inf: "inf", np.nan: ""},
        "x": {value: f"{value:.10g}" for value in rng.normal(size=2000) ** 15},
        "n": {-1: "-1", 2**60: str(2**60)},
        "note": {"a\tb": '"a\tb"', "": ""},
    }
    drawn = {
        name: [list(cells)[at] for at in rng.integers(len(cells), size=rows)]
        for name, cells in written.items()
    }
    lines = [list(written)]
    lines += [[written[name][drawn[name][row]] for name in written] for row in range(rows)]
    expected = "".join("\t".join(cells) + "\n" for cells in lines)
    assert table_text(pd.DataFrame(drawn)) == expected


def test_text_stays_text(tmp_path):
    names = ["=1+1", "+a", "-b", "@c", "'=d", "'e", 'say "x"', "a\tb", "007", "NA"]
    write_results(tmp_path, {"t.tsv": pd.DataFrame({"id": names, "n": -1})}, {})
    assert (tmp_path / "t.tsv").read_text().splitlines()[1:3] == ["'=1+1\t-1", "'+a\t-1"]
    assert read_table(tmp_path / "t.tsv").text("id").tolist() == names


def test_force_replaces_all_results_and_nothing_else(tmp_path):
    write_results(tmp_path, {"old.tsv": "1", "read.tsv": "2"}, {})
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="`force=True`"):
        write_results(tmp_path, {"new.tsv": "3"}, {})
    provenance = {"inputs": [{"path": str(tmp_path / "read.tsv")}]}
    write_results(tmp_path, {"new.tsv": "3"}, {"provenance": provenance}, force=True)
    assert set(contents(tmp_path)) == {
        "new.tsv",
        "read.tsv",
        "notes.txt",
        "summary.json",
    }


@pytest.mark.parametrize("force", [False, True])
@pytest.mark.parametrize("name", ["samples.tsv", "summary.json"])
def test_a_users_file_of_the_same_name_is_not_replaced(tmp_path, name, force):
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match=f"{name} is not on record") as refusal:
        write_results(tmp_path, {"samples.tsv": "ours"}, {}, force=force)
    assert "force" not in str(refusal.value).replace(str(tmp_path), "")
    assert contents(tmp_path) == {name: b"{}"}


def test_a_result_that_the_user_changed_is_theirs(tmp_path):
    write_results(tmp_path, {"a.tsv": "1", "b.tsv": "2"}, {})
    (tmp_path / "a.tsv").write_text("annotated")
    write_results(tmp_path, {"c.tsv": "3"}, {}, extend=True)
    with pytest.raises(InputError, match=r"a\.tsv has been changed"):
        write_results(tmp_path, {"a.tsv": "4"}, {}, force=True)
    write_results(tmp_path, {"b.tsv": "4"}, {}, force=True)
    assert (tmp_path / "a.tsv").read_text() == "annotated"
    assert read_summary(tmp_path)["files"] == ["b.tsv"]


def test_an_input_is_not_replaced_under_any_name(tmp_path):
    write_results(tmp_path / "out", {"a.tsv": "1"}, {})
    (tmp_path / "link").symlink_to(tmp_path / "out" / "a.tsv")
    summary = {"provenance": {"inputs": [{"path": str(tmp_path / "link")}]}}
    with pytest.raises(InputError, match=r"a\.tsv is an input"):
        write_results(tmp_path / "out", {"a.tsv": "2"}, summary, force=True)
    assert (tmp_path / "link").read_text() == "1"


def test_results_of_the_first_release_are_known_by_their_list(tmp_path):
    (tmp_path / "summary.json").write_text('{"format_version": 1, "files": ["a.tsv", "b.tsv"]}')
    for name in ("a.tsv", "b.tsv", "mine.tsv"):
        (tmp_path / name).write_text("1")
    write_results(tmp_path, {"a.tsv": "3"}, {}, force=True)
    assert set(contents(tmp_path)) == {"a.tsv", "summary.json", "mine.tsv"}


def test_results_are_known_after_snakemake_has_deleted_their_summary(tmp_path):
    try:
        os.setxattr(tmp_path, "user.test", b"1")
    except (OSError, AttributeError):
        pytest.skip("the file system has no extended attributes")
    write_results(tmp_path, {"a.tsv": "1", "b.tsv": "2"}, {})
    (tmp_path / "summary.json").unlink()
    (tmp_path / "b.tsv").write_text("annotated")
    with pytest.raises(InputError, match=r"b\.tsv"):
        write_results(tmp_path, {"b.tsv": "3"}, {}, force=True)
    write_results(tmp_path, {"a.tsv": "3"}, {}, force=True)
    assert (tmp_path / "a.tsv").read_text() == "3"


def test_a_failed_write_leaves_nothing(tmp_path):
    def fail(path):
        raise OSError("disk full")

    with pytest.raises(OSError):
        write_results(tmp_path / "out", {"a.tsv": "1", "b.tsv": fail}, {})
    assert not contents(tmp_path)


@pytest.mark.parametrize("moves", range(6))
def test_an_interrupt_at_any_move_spoils_nothing(tmp_path, monkeypatch, moves):
    write_results(tmp_path, {"a.tsv": "1", "b.tsv": "2"}, {})
    before, replace, count = contents(tmp_path), Path.replace, iter(range(100))

    def interrupted(source, target):
        moved = replace(source, target)
        if next(count) == moves:
            raise KeyboardInterrupt
        return moved

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_results(tmp_path, {"a.tsv": "3", "c.tsv": "4"}, {}, force=True)
    assert contents(tmp_path) == before


# Replaces the results in one folder after another, each in a child that signals itself at the
# next step of the writing: a step is any call that touches the file system.
KILLED = """
import os, sys
from kininfer.io.results import write_results
home, number = sys.argv[1], int(sys.argv[2])
for moment in range(1000):
    write_results(f"{home}/{moment}", {"a.tsv": "old", "b.tsv": "old"}, {"run": "old"})
    if child := os.fork():
        if (status := os.waitpid(child, 0)[1]) == 0:
            break
        assert os.WTERMSIG(status) == number, status
        continue
    steps = iter(range(1000))
    def hook(event, _):
        if event in ("open", "os.rename", "os.remove", "os.mkdir", "os.rmdir"):
            if next(steps) == moment:
                os.kill(os.getpid(), number)
    sys.addaudithook(hook)
    write_results(f"{home}/{moment}", {"a.tsv": "new", "c.tsv": "new"}, {"run": "new"}, force=True)
    os._exit(0)
"""


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_a_kill_at_any_step_leaves_the_old_results_or_the_new(tmp_path, name):
    number = str(int(getattr(signal, name)))
    subprocess.run([sys.executable, "-c", KILLED, tmp_path / "runs", number], check=True, cwd=ROOT)
    write_results(tmp_path / "old", {"a.tsv": "old", "b.tsv": "old"}, {"run": "old"})
    write_results(tmp_path / "new", {"a.tsv": "new", "c.tsv": "new"}, {"run": "new"})
    whole, outcomes = [contents(tmp_path / "old"), contents(tmp_path / "new")], []
    for folder in (tmp_path / "runs").iterdir():
        if name == "SIGKILL":
            read_summary(folder) if int(folder.name) % 2 else check_output(folder, force=True)
        outcomes.append(whole.index(contents(folder)))
    assert outcomes.count(0) > 20 and outcomes.count(1) > 2


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "summary.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match="later kininfer"):
        read_summary(tmp_path)
