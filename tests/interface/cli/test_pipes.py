"""Real processes: pipes, terminals, signals and files that cannot be written."""

import contextlib
import errno
import json
import os
import pty
import re
import resource
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import surcli
from surcli import UsageError
from surcli.base.options.output import Output
from surcli.interface.cli import output_files
from surcli.interface.cli.delivery import deliver
from tests.support.common import FIRMS, GRUNFELD, MUNNELL, SUR, fails, panel, process, saved, sur

LONG_JOB = ["estimate", *MUNNELL, "--method", "fglasso", "--cov", "bootstrap", "--draws", "1000000"]


def on_terminal(*args, **environment):
    ours, theirs = pty.openpty()
    settings = (
        {k: v for k, v in os.environ.items() if k != "NO_COLOR"} | {"TERM": "xterm", "COLUMNS": "80"} | environment
    )
    running = subprocess.Popen([*SUR, *map(str, args)], stdout=theirs, stderr=theirs, env=settings)
    os.close(theirs)
    return running, ours


def screen(running, terminal, until=None):
    text = b""
    with contextlib.suppress(OSError):
        while not (until and until in text) and (chunk := os.read(terminal, 65536)):
            text += chunk
    if until is None:
        running.wait(60)
        os.close(terminal)
    return text


def plain(text):
    """The lines that stay on the screen, after the progress bar has been erased."""
    return re.sub(r"\x1b\[[\d;?]*\w", "", text.decode().rpartition("\x1b[2K")[2]).splitlines()


def test_a_terminal_is_told_what_was_written(tmp_path):
    args = ["estimate", *GRUNFELD, "--method", "fgls", "-o", tmp_path / "fit.json"]
    lines = plain(screen(*on_terminal(*args, COLUMNS="999")))
    kinds = [line.partition(":")[0] for line in lines]
    assert list(dict.fromkeys(kinds)) == ["note", "wrote", "warning"]
    assert f"wrote: {tmp_path / 'fit.json'}" in lines
    assert "wrote" not in sur(*args).stderr


def test_a_large_system_fits_one_screen_on_a_terminal_only():
    args = ["estimate", *MUNNELL]
    short = screen(*on_terminal(*args))
    lines = plain(short)
    assert len(lines) < 24 and max(map(len, lines)) <= 80
    order = ["note: auto chose", "Model: log_gsp ~", "Test of no correlation", "log_emp ", "Means over 48", "warning:"]
    places = [next(place for place, line in enumerate(lines) if line.startswith(start)) for start in order]
    assert places == sorted(places)
    assert all(line.startswith(("warning:", "  ")) for line in lines[places[-1] :])
    assert b"\x1b[" in short
    assert b"WYOMING" not in short
    args += ["--method", "ols"]
    assert b"WYOMING" in screen(*on_terminal(*args, "--all"))
    piped = process(*args)
    assert b"WYOMING" in piped.stdout
    assert b"\x1b" not in piped.stdout + piped.stderr


def test_no_color_turns_off_colour_and_progress():
    assert b"\x1b" not in screen(*on_terminal("estimate", *GRUNFELD, "--cov", "bootstrap", NO_COLOR="1"))


def test_a_terminal_that_is_not_utf8(tmp_path):
    path = saved(panel().rename({"x1": "größe 大"}), tmp_path)
    assert b"gr\xf6\xdfe \\u5927" in screen(*on_terminal("estimate", path, PYTHONIOENCODING="latin-1"))
    as_csv = process("estimate", path, "--format", "csv", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert "größe 大" in as_csv.stdout.decode()


def test_stdout_holds_only_the_result():
    result = process("estimate", "-", *FIRMS, "--format", "json", input=GRUNFELD[0].read_bytes())
    assert json.loads(result.stdout)["method"] == "fgls"
    assert result.stderr.startswith(b"note:")


def test_head_ends_quietly():
    command = f"{' '.join(SUR)} simulate --design band --n 100 --t 500 --panel - | head -1"
    result = subprocess.run(["bash", "-o", "pipefail", "-c", command], capture_output=True)
    assert (result.returncode, result.stdout, result.stderr) == (0, b"unit,time,y,x\n", b"")


def test_ctrl_c_ends_a_long_fit_and_leaves_the_old_file(tmp_path):
    (tmp_path / "fit.json").write_text("old")
    running, terminal = on_terminal(*LONG_JOB[:-1], "100000", "--output", tmp_path / "fit.json")
    assert b"Bootstrapping" in screen(running, terminal, until=b"Bootstrapping")
    running.send_signal(signal.SIGINT)
    rest = screen(running, terminal)
    assert running.returncode == 130
    assert b"Traceback" not in rest
    assert b"\x1b[?25h" in rest
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("fit.json", "old")]


def test_an_unwritable_path_is_found_before_the_fit(tmp_path):
    assert "No such file" in fails(2, *LONG_JOB, "--vcov", tmp_path / "absent" / "v.csv")
    assert "folder" in fails(2, *LONG_JOB, "--output", tmp_path)
    assert "Two outputs" in fails(2, *LONG_JOB, "--output", tmp_path / "a.csv", "--edges", tmp_path / "a.csv")
    assert not list(tmp_path.iterdir())


def test_a_full_disk_is_a_clear_error_and_damages_nothing(tmp_path):
    with open("/dev/full", "wb") as full:
        result = subprocess.run([*SUR, "estimate", *GRUNFELD, "--quiet"], stdout=full, stderr=subprocess.PIPE)
    assert result.returncode == 2
    assert result.stderr.endswith(b"No space left on device.\n")
    for name in ("edges.csv", "fit.json"):
        (tmp_path / name).write_text("old")
    limited = process(
        *("estimate", *GRUNFELD, "--edges", tmp_path / "edges.csv", "--output", tmp_path / "fit.json"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)),
    )
    assert limited.returncode == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old", "old"]


def test_the_output_never_overwrites_the_input(tmp_path):
    path = saved(panel(), tmp_path)
    before = path.read_bytes()
    (tmp_path / "soft.csv").symlink_to(path)
    (tmp_path / "hard.csv").hardlink_to(path)
    for flag, name in (("--output", "panel.csv"), ("--residuals", "soft.csv"), ("--vcov", "hard.csv")):
        assert "is an input" in fails(2, "estimate", path, flag, tmp_path / name)
    with path.open("rb") as redirected:
        assert process("estimate", "-", "--output", path, stdin=redirected).returncode == 2
    assert path.read_bytes() == before


def test_the_output_never_overwrites_a_file_that_only_the_work_knows(tmp_path):
    path = saved(panel(), tmp_path)
    before = path.read_bytes()
    with pytest.raises(UsageError, match="is an input"):
        deliver(lambda progress: surcli.estimate(path), Output(output=path))
    assert path.read_bytes() == before


def shell(script, folder):
    program = f'sur() {{ "{sys.executable}" -m surcli "$@"; }}; data=({" ".join(map(str, GRUNFELD))}); {script}'
    return subprocess.run(["bash", "-c", program], cwd=folder, capture_output=True, text=True)


def test_an_open_descriptor_is_written_to_in_turn(tmp_path):
    (tmp_path / "link.csv").symlink_to("/dev/stderr")
    shell(
        '{ echo earlier >&2; sur estimate "${data[@]}" --method fgls --residuals link.csv --strict; } 2>log', tmp_path
    )
    lines = (tmp_path / "log").read_text().splitlines()
    assert lines[0] == "earlier"
    assert "equation,time,observed,fitted,residual" in lines
    assert sum(line.startswith("Chrysler,") for line in lines) == 20
    assert lines[-1].startswith("error: --strict")


@pytest.mark.parametrize(
    ("ending", "cause"),
    [
        (">&-", "standard output: it is closed"),
        ("--output /dev/stdout >&-", "it is closed"),
        ("--residuals /dev/fd/4 4>&- 3>&-", "it is closed"),
        ("--residuals both.csv > both.csv", "Two outputs"),
    ],
)
def test_a_stream_that_cannot_take_the_output_is_a_usage_error(ending, cause, tmp_path):
    done = shell(f'sur estimate "${{data[@]}}" {ending}', tmp_path)
    assert done.returncode == 2
    assert cause in done.stderr


def test_a_file_is_written_with_all_standard_streams_closed(tmp_path):
    assert shell('sur estimate "${data[@]}" --output fit.json <&- >&- 2>&-', tmp_path).returncode == 0
    assert json.loads((tmp_path / "fit.json").read_text())["method"] == "fgls"


def test_a_loop_of_links_is_unwritable(tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    for path in (tmp_path / "loop", tmp_path / "loop" / "fit.json"):
        assert "symbolic links" in fails(2, "estimate", *GRUNFELD, "--output", path)


def test_a_closed_pipe_on_windows_is_no_error(monkeypatch):
    def refuse(content):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(output_files, "_write_stdout", refuse)
    with pytest.raises(UsageError, match="Invalid argument"):
        output_files.write_all({output_files.STDOUT: b"x"})
    monkeypatch.setattr(output_files, "_WINDOWS", True)
    output_files.write_all({output_files.STDOUT: b"x"})


@pytest.mark.parametrize("step", ["open", "replace"])
@pytest.mark.parametrize("links", [True, False])
def test_a_file_that_another_program_holds_leaves_all_as_they_were(step, links, monkeypatch, tmp_path):
    """As on Windows, where opening or replacing such a file is denied."""
    old, new, held = (tmp_path / name for name in ("old.csv", "new.csv", "held.csv"))
    for path in (old, held):
        path.write_text("old")
    allowed = getattr(Path, step)

    def denied(*args, **settings):
        if held in args or not args:
            raise PermissionError(errno.EACCES, "Permission denied")
        return allowed(*args, **settings)

    with monkeypatch.context() as patch:
        patch.setattr(output_files, "_WINDOWS", True)
        patch.setattr(Path, step, denied)
        if not links:
            patch.setattr(Path, "hardlink_to", lambda *args: denied())
        with pytest.raises(UsageError, match=r"(?s)held\.csv.*Excel"):
            output_files.write_all(dict.fromkeys((old, new, held), b"new"))
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old.csv": "old", "held.csv": "old"}


def test_ctrl_c_during_start_up_prints_nothing(tmp_path):
    (tmp_path / "typer.py").write_text("import time\nprint('importing', flush=True)\ntime.sleep(60)")
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*SUR, "--help"], env=os.environ | {"PYTHONPATH": path}, **pipes) as running:
        assert running.stdout.readline() == b"importing\n"
        running.send_signal(signal.SIGINT)
        assert (running.stderr.read(), running.wait()) == (b"", 130)


def test_a_replaced_file_keeps_its_link_and_permissions(tmp_path):
    (tmp_path / "real.csv").touch(mode=0o600)
    (tmp_path / "link.csv").symlink_to(tmp_path / "real.csv")
    sur("estimate", *GRUNFELD, "--output", tmp_path / "link.csv")
    assert (tmp_path / "link.csv").is_symlink()
    assert (tmp_path / "real.csv").read_text().startswith("equation,term")
    assert (tmp_path / "real.csv").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("args", "unwanted"),
    [
        (["--help"], "numpy scipy polars pyarrow"),
        (["estimate", "--help"], "numpy scipy polars pyarrow"),
        (["estimate", *GRUNFELD, "--method", "fgls"], "numba sklearn formulaic pandas scipy.stats matplotlib pyarrow"),
        (["estimate", *GRUNFELD], "sklearn formulaic pandas scipy.stats matplotlib pyarrow"),  # filters with numba
    ],
)
def test_heavy_libraries_load_only_when_needed(args, unwanted):
    log = subprocess.run([sys.executable, "-X", "importtime", *SUR[1:], *args], capture_output=True, text=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "typer" in imported
    assert not imported & set(unwanted.split())
