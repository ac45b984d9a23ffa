"""The manual's links lead somewhere, and its self-contained examples run."""

import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from drengine.cli import app

PROJECT = Path(__file__).parents[1]
PAGES = [PROJECT / "README.md", *PROJECT.glob("docs/*.md"), *PROJECT.glob("protocols/*.md")]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)
def test_links_lead_somewhere_and_the_readme_lists_the_page(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
    assert page == PAGES[0] or f"({page.relative_to(PROJECT)})" in PAGES[0].read_text()


@pytest.mark.parametrize("name", ["getting-started", "migrating", "python", "lasers"])
def test_examples_run_as_written(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (PROJECT / "docs" / f"{name}.md").read_text()
    commands = re.findall(r"^drengine ((?:simulate|reduce|inspect|plot) .*)", text, re.MULTILINE)
    programs = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    assert commands or programs
    for command in commands:
        run = CliRunner().invoke(app, shlex.split(command, comments=True))
        assert run.exit_code == 0, run.output
    for program in programs:
        exec(program, {})
