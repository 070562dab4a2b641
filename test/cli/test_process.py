"""The command as a real process."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
OBCA = [sys.executable, "-m", "obca_planner"]


def start(*arguments, **options):
    return subprocess.Popen(
        [*OBCA, *arguments], cwd=ROOT, stderr=subprocess.PIPE, text=True, start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), **options,
    )


def test_help_imports_no_numerical_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *OBCA[1:], "plan", "--help"],
        cwd=ROOT, capture_output=True, text=True, check=True,
    )
    assert "--start X Y YAW" in done.stdout
    assert "obca_planner.cli" in done.stderr
    assert "numpy" not in done.stderr


def test_a_closed_pipe_ends_it_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    with start("plan", "nowhere", "--json", stdout=writer) as process:
        os.close(writer)
        assert "BrokenPipe" not in process.stderr.read()
    assert process.returncode == 141


def test_the_first_run_says_that_it_is_compiling_and_can_be_interrupted(tmp_path):
    with start("plan", "reverse", env={**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}) as process:
        assert "compiling" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert process.stderr.read() == ""
    assert process.returncode == -signal.SIGINT


@pytest.mark.skipif(not Path(f"/proc/self/task/{os.getpid()}/children").exists(), reason="needs Linux's /proc")
def test_ctrl_c_ends_a_benchmark_and_its_workers(compiled):
    with start("bench", "carparks") as process:
        children = Path(f"/proc/{process.pid}/task/{process.pid}/children")
        while process.poll() is None and len(children.read_text().split()) < 2:  # the resource tracker and a worker
            time.sleep(0.05)
        time.sleep(0.5)
        os.killpg(process.pid, signal.SIGINT)
        _, err = process.communicate(timeout=60)  # which waits for every process that holds the pipe
    assert (process.returncode, err) == (130, "")
