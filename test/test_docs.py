"""The manual's snippets and commands work, and its links lead somewhere.

Python, scenarios and `obca` commands are run, in this process. A command is only parsed, and checked against the files
that it names, if it is a full benchmark or needs ROS, a package manager, make, or a file that the reader supplies.
"""

import re
import shlex
import subprocess
from pathlib import Path

import pytest
import yaml
from file_forms import written

from obca_planner import load_scenario, plan
from obca_planner.bench.experiments import experiment_names
from obca_planner.cli import main
from obca_planner.cli.arguments import parse_arguments
from obca_planner.cli.bench_command import chosen_benchmark
from obca_planner.formats import bundled_scenes

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
TEXTS = {page.name: page.read_text("utf-8") for page in PAGES}
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
OPEN_GROUND = {"start": [0, 0, 0], "goal": [12, 3, 0]}  # for a snippet that shows only some keys


def blocks(language):
    """By the page's name and a count."""
    return {
        f"{name} {count}": code
        for name, text in TEXTS.items()
        for count, code in enumerate((code for kind, code in FENCE.findall(text) if kind == language), 1)
    }


def words_of(line):
    return shlex.split(line, comments=True)


def can_run(line):
    program, *arguments = words_of(line)
    if program != "obca":
        return False
    query = parse_arguments(arguments)
    if query.command == "bench":
        return query.target in experiment_names() and query.every > 1 and not (query.baseline or query.cases)
    return query.scenario in bundled_scenes()


LINES = {line for code in blocks("sh").values() for line in code.replace("\\\n", " ").splitlines() if words_of(line)}
RUN = sorted({shlex.join(words_of(line)) for line in LINES if can_run(line)})
INLINE = re.compile(r"`((?:obca (?:plan|drive|bench) [^-`]|make |ros2 (?:launch|run) obca_planner )[^`]*)`")
PARSED = sorted({line for line in LINES if not can_run(line)}.union(*map(INLINE.findall, TEXTS.values())))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_every_block_is_of_a_kind_that_is_tested_or_is_plain_text():
    kinds = {kind for text in TEXTS.values() for kind, _ in FENCE.findall(text)}
    assert {"python", "yaml", "sh"} <= kinds <= {"python", "yaml", "sh", "text", "math"}
    assert RUN


@pytest.mark.parametrize("code", blocks("python").values(), ids=blocks("python"))
def test_a_snippet_runs_and_leaves_a_result(code, tmp_path, capsys, compiled):
    exec(code, {})
    assert list(tmp_path.iterdir()) or re.search(r"\d", capsys.readouterr().out)


@pytest.mark.parametrize("text", blocks("yaml").values(), ids=blocks("yaml"))
def test_a_scenario_has_a_clear_optimised_plan_and_ros_parameters_are_yaml(text, tmp_path, compiled):
    document = yaml.safe_load(text)
    if "ros__parameters" in text:
        assert isinstance(document, dict)
    else:
        whole = text if "start" in document else text + yaml.safe_dump(OPEN_GROUND)
        result = plan(load_scenario(written(tmp_path / "a.yaml", whole)))
        assert (result.optimized, result.penetration) == (True, None)


@pytest.mark.parametrize("line", RUN)
def test_a_command_runs_and_writes_what_it_names(line, compiled, capsys):
    arguments = words_of(line)[1:]
    status, errors = main(arguments), capsys.readouterr().err
    assert status == 0 or (status == 1 and "narrow_gap" in line and "obca: penetration" in errors), errors
    assert all(Path(name).stat().st_size for name in arguments if name.endswith((".csv", ".png", ".gif")))


@pytest.mark.parametrize("line", PARSED)
def test_a_command_that_is_not_run_here_parses_and_names_what_there_is(line):
    match words_of(line):
        case ["obca", *arguments]:
            query = parse_arguments(arguments)
            if query.command != "bench":
                assert query.scenario in bundled_scenes() or re.search(r"\.|^[A-Z]+$", query.scenario)
            elif not re.search(r"/|^[A-Z]+$", query.target):
                chosen_benchmark(query)
        case ["make", target, *variables]:
            makefile = (ROOT / "Makefile").read_text()
            assert f"\n{target}:" in makefile
            assert all(f"$({each.partition('=')[0]})" in makefile for each in variables)
        case ["ros2", "launch", "obca_planner", name, *arguments]:
            assert (ROOT / "launch" / name).is_file()
            sources = "".join(path.read_text() for path in (ROOT / "launch").glob("*.py"))
            assert all(f'"{each.partition(":=")[0]}"' in sources for each in arguments)
        case ["ros2", "run", "obca_planner", name, *_]:
            assert (ROOT / "resource" / "bin" / name).is_file()
        case ["python" | "python3", script, *_] if script.endswith(".py"):
            compile((ROOT / script).read_text("utf-8"), script, "exec")
        case _:
            subprocess.run(["bash", "-n", "-c", line], check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", FENCE.sub("", TEXTS[page.name])):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
