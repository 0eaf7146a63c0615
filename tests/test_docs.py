"""The docs point at things that exist, and their snippets work."""

import re
from pathlib import Path

import numpy as np
import pytest

from streamfill.cli import streamfill
from streamfill.settings.load import load

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def snippet(name, language, index=0):
    text = (ROOT / "docs" / name).read_text()
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)[index]


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


@each_page
def test_commands_use_flags_that_exist(page):
    text = page.read_text().replace("\\\n", " ")
    for name, rest in re.findall(r"streamfill (\w+)([^`\n#]*)", text):
        if command := streamfill.commands.get(name):
            command = getattr(command, "commands", {}).get("".join(rest.split()[:1]), command)
            known = {"--help", *(flag for option in command.params for flag in option.opts)}
            assert set(re.findall(r" (--[\w-]+)", rest)) <= known, (name, rest)


def test_each_guarantee_names_a_test_that_exists():
    named = re.findall(r"`(test_\w+)`", (ROOT / "docs" / "guarantees.md").read_text())
    source = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    assert len(named) > 15
    assert [name for name in named if f"def {name}(" not in source] == []


def test_the_configuration_page_s_snippets_work(tmp_path):
    (tmp_path / "c.toml").write_text(snippet("configuration.md", "toml"))
    assert load(tmp_path / "c.toml", {}).stream_for("farm/a/weather").period == 10
    exec(snippet("configuration.md", "python"), names := {})
    pieces = np.concatenate([part.values.ravel() for part in names["settled"]])
    assert names["result"].filled.sum() == 3
    assert (pieces == names["result"].values).all()
    exec(snippet("configuration.md", "python", 1), names := {})
    assert names["estimate"].payload.startswith(b'{"seq":3,"temp":21.5,"streamfill":')
