"""Every docstring example and Python block of the docs must run."""

import doctest
import importlib
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import run_code_of

import relkit as rk

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SOURCES = sorted(ROOT.glob("relkit/**/*.py"))


def name_of(path):
    return str(path.relative_to(ROOT))


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_page_runs_and_its_links_resolve(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_code_of(page)
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("source", [s for s in SOURCES if ">>>" in s.read_text()], ids=name_of)
def test_docstring_examples(source):
    name = ".".join(source.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    outcome = doctest.testmod(importlib.import_module(name), extraglobs={"rk": rk, "np": np})
    assert outcome.attempted > 0
    assert outcome.failed == 0


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    names = [*rk.__all__, *rk.dynamics.__all__, *rk.plot.__all__, *rk.benchmarks.__all__]
    names += rk.toolkit.__all__
    assert [name for name in names if not re.search(rf"`{name}\b", page)] == []
