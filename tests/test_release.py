"""A program written against the first release keeps working, and its checkpoints replay.

The files in data/release were written by that release. Never regenerate them.
"""

import json
import shutil
import warnings
from pathlib import Path

import pytest
import released
from helpers import assert_agrees, output_of, run_code_of
from referred import objects

import relkit as rk
from relkit.running.fingerprints import Fingerprint

DATA = Path(__file__).parent / "data" / "release"
# What a FirstExcursion's inputs once showed of the machinery, without any document naming it.
UNDOCUMENTED = {"acting", "components", "intensity"}


def stored(name):
    return json.loads((DATA / f"{name}.json").read_text())


def accepts(new, old):
    """Whether each call that fits the old parameters fits the new, and means the same."""
    required = [p[:2] for p in old if p[2] is None]  # which may gain a default
    new = [type(p)([*p[:2], None]) if p[:2] in required else p for p in new]
    positional = [p for p in old if "POSITIONAL" in p[1]]
    added = [p for p in new if p not in old]
    return (
        new[: len(positional)] == positional
        and all(p in new for p in old)
        and all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    )


@pytest.mark.parametrize(
    ("new", "fits"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, True),
        (lambda a=0, b=1, *, c=2: 0, True),
        (lambda a, b, *, c=2: 0, False),
        (lambda a, b=1, *, renamed=2: 0, False),
        (lambda a, b=5, *, c=2: 0, False),
        (lambda a, z=0, b=1, *, c=2: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
    ],
)
def test_the_comparison_of_signatures_sees_a_break(new, fits):
    assert (
        accepts(released._parameters(new), released._parameters(lambda a, b=1, *, c=2: 0)) == fits
    )


def test_every_released_name_takes_its_released_arguments():
    old, new = stored("signatures"), released.signatures()
    assert old.keys() - new.keys() == set()
    assert [path for path in old if old[path] and not accepts(new[path], old[path])] == []


def test_objects_keep_their_attributes():
    for old, new in zip(stored("attributes"), released.attributes(), strict=True):
        noise = "acting" in old
        assert set(old) - set(new) <= (UNDOCUMENTED if noise else set())


# Among 50 small runs, one that has lost a branch is likely, and the check is right to say so.
@pytest.mark.filterwarnings("ignore:1 of 50 runs did not converge. The first said. A check found")
# Its page on dynamics shows what a coarse step does.
@pytest.mark.filterwarnings("ignore:The simulation is too coarse")
@pytest.mark.parametrize("page", sorted(DATA.glob("manual/*.txt")), ids=lambda path: path.stem)
def test_the_released_manual_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_code_of(page)["rk"] is rk


def test_the_released_recipe_is_right(seed):
    benchmark = rk.benchmarks.get("three_peaks")  # which fails by exceeding a limit
    stretched = run_code_of(DATA / "manual" / "architecture.txt")["stretched"]
    assert_agrees(stretched(benchmark.problem, n=20_000, rng=seed), benchmark.pf)


@pytest.mark.parametrize(
    "statement",
    [
        "from relkit.estimators.weighted import Batch; print(Batch is rk.toolkit.Batch)",
        "import relkit.estimators.run; print(relkit.estimators.run.Run is rk.toolkit.Run)",
        "from relkit.estimators import moves; print(isinstance(rk.Hybrid(), moves.Move))",
    ],
)
def test_the_recipes_modules_can_be_the_first_import(statement):
    assert output_of(f"import relkit as rk; {statement}") == "True\n"


@pytest.mark.parametrize("name", released.CHECKPOINTED)
def test_a_released_checkpoint_replays_whole(name, tmp_path):
    path = Path(shutil.copy(DATA / f"{name}.checkpoint", tmp_path))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = released.CHECKPOINTED[name](checkpoint=path).to_dict()
    assert [w for w in caught if "checkpoint" in str(w.message)] == []
    assert path.read_bytes().startswith((DATA / path.name).read_bytes())
    expected = stored("checkpoints")[name]
    if name == "subset":  # only its check's calls are new
        levels = sum(level["n_evals"] for level in found["levels"])
        assert levels == expected["n_evals"] < found["n_evals"]
    else:
        assert found["n_evals"] == expected["n_evals"]
        stored_before = rk.load(DATA / path.name).n_hashed
        assert len(rk.load(path).x) + rk.load(path).n_hashed == stored_before
    assert found["pf"] == pytest.approx(expected["pf"], rel=1e-9)


@pytest.mark.parametrize("name", stored("descriptions"))
def test_a_checkpoint_describes_the_librarys_objects_as_it_did(name):
    text = Fingerprint(objects()[name]).text
    assert released.without_numbers(text) == stored("descriptions")[name]
