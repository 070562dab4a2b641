"""The manual's examples work, and its pages name what there is."""

import re
from pathlib import Path

import pytest
from file_forms import written

from obca_planner import limits, load_scenario, plan
from obca_planner.cli import main
from obca_planner.cli.arguments import parse_arguments
from obca_planner.formats import document, images, text

DOCS = Path(__file__).resolve().parents[2] / "docs"
CLI, SCENARIOS = ((DOCS / name).read_text("utf-8") for name in ("cli.md", "scenarios.md"))


def block(page, language):
    return re.search(f"```{language}\n(.*?)```", page, re.DOTALL)[1]


def test_the_example_scenario_has_a_plan(tmp_path, compiled):
    assert plan(load_scenario(written(tmp_path / "a.yaml", block(SCENARIOS, "yaml")))).optimized


def test_the_saving_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(block(SCENARIOS, "python"), {})
    assert load_scenario("query.yaml").goal == load_scenario("parallel").goal


@pytest.mark.parametrize("line", block(CLI, "sh").splitlines())
def test_the_example_commands_succeed(tmp_path, monkeypatch, compiled, line):
    monkeypatch.chdir(tmp_path)
    assert main(line.split()[1:]) == 0


def test_the_flags_are_those_on_the_page():
    options = {name for command in ("plan", "drive", "bench") for name in vars(parse_arguments([command, "x"]))}
    assert set(re.findall(r"`--(\w+)", CLI)) == options - {"command", "scenario", "target"}


def test_the_stated_limits_are_those_in_force():
    figures = re.findall(r" (\d[\d,]*\d) ", SCENARIOS.split("## Limits")[1])
    assert [int(figure.replace(",", "")) for figure in figures] == [
        text.MAX_TEXT_BYTES // 2**20, document.MAX_VALUES, document.MAX_NESTING, document.MAX_ALIASED_VALUES,
        limits.MAX_CELLS, images.MAX_IMAGE_BYTES // 2**20, limits.MAX_VERTICES, limits.MAX_FOOTPRINT_VERTICES,
        limits.MAX_ROUTE_LENGTH,
    ]
