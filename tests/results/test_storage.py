import contextlib
import dataclasses
import json
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
from helpers import doubts_allowed, output_of
from hypothesis import given, settings
from hypothesis import strategies as st
from saved import BUILDERS, BUILDERS_OF_FORMAT_2, PROBLEM
from scipy import stats

import relkit as rk
from relkit.results import archive

DATA = Path(__file__).parents[1] / "data"
ADDED_IN_FORMAT_2 = {"bias", "error_probability", "modes", "planes"}


def everything(value):
    """All that a user can get from it."""
    facts = [type(value), str(value), json.dumps(value.to_dict(), allow_nan=False)]
    with doubts_allowed():
        if isinstance(value, rk.FailureProbabilityFunction):
            return [*facts, value.gradient(value.bounds.T).tolist()]
        with contextlib.suppress(ValueError):
            facts.append(value.curve().high.tolist())
        if isinstance(value, rk.Result):
            facts += [
                value.failure_samples.x.tolist(),
                [np.shape(level.x) for level in value.levels],
            ]
            facts.append(value.pf and str(rk.sensitivities(value)))
    return facts


@pytest.mark.parametrize("name", BUILDERS | BUILDERS_OF_FORMAT_2)
def test_everything_comes_back(name, tmp_path):
    with doubts_allowed():
        original = (BUILDERS | BUILDERS_OF_FORMAT_2)[name]()
    original.save(tmp_path / "saved")
    assert everything(rk.load(tmp_path / "saved")) == everything(original)
    assert [path.name for path in tmp_path.iterdir()] == ["saved"]


def assert_same(found, expected):
    if isinstance(expected, dict | list):
        for key in expected if isinstance(expected, dict) else range(len(expected)):
            assert_same(found[key], expected[key])
    else:
        assert found == (
            pytest.approx(expected, rel=1e-9) if isinstance(expected, float) else expected
        )


@pytest.mark.parametrize(
    ("version", "name"),
    [*((1, name) for name in BUILDERS), *((2, name) for name in BUILDERS_OF_FORMAT_2)],
)
def test_files_of_every_format_open_whole(version, name):
    loaded = rk.load(DATA / f"format{version}-{name}.relkit")
    assert_same(loaded.to_dict(), json.loads((DATA / f"format{version}.json").read_text())[name])
    assert everything(loaded)[1]


@pytest.mark.parametrize("method", ["double-loop", "augmented-subset"])
def test_the_other_kinds_of_function(method, tmp_path):
    box = {("w", "mean"): (0.95, 1.05)}
    original = rk.failure_probability_function(PROBLEM, box, method=method, n=500, rng=0)
    original.save(tmp_path / "f")
    loaded = rk.load(tmp_path / "f")
    assert everything(loaded) == everything(original)
    with pytest.raises(ValueError, match="needs the model"):
        rk.optimize_design(loaded, sum, max_pf=0.5, verify=rk.monte_carlo)


def test_a_distribution_without_a_name_keeps_its_samples(tmp_path):
    inputs = [
        stats.rv_histogram(([3, 1], [0, 1, 2])),
        stats.poisson(2),
        stats.Normal(mu=1, sigma=1),
    ]
    original = rk.monte_carlo(rk.Problem(inputs, lambda x: 7 - x.sum(axis=1)), n=2000, rng=0)
    original.save(tmp_path / "saved")
    loaded = rk.load(tmp_path / "saved")
    assert np.array_equal(loaded.failure_samples.x, original.failure_samples.x)
    assert rk.sensitivities(loaded).mean[2] == rk.sensitivities(original).mean[2]


@given(st.floats(0, 1, exclude_max=True), st.booleans())
def test_damage_is_reported_or_harmless(tmp_path_factory, where, cut):
    data = bytearray((DATA / "format1-weighted.relkit").read_bytes())
    data[int(where * len(data))] ^= 0x55
    path = tmp_path_factory.mktemp("damaged") / "file"
    path.write_bytes(data[: int(where * len(data))] if cut else data)
    try:
        found = everything(rk.load(path))
    except ValueError as error:
        found = f"{path} is damaged" in str(error)
    assert found is True or found == everything(rk.load(DATA / "format1-weighted.relkit"))


@pytest.mark.parametrize(
    ("document", "words"),
    [
        ({"version": 3, "content": None}, "newer relkit"),
        ({"version": 1, "content": {"type": "Popen", "fields": {"args": "ls"}}}, "damaged"),
        ({"version": 1, "content": 3}, "no result"),
    ],
)
def test_a_newer_or_foreign_file_is_named(document, words, tmp_path):
    with zipfile.ZipFile(tmp_path / "file", "w") as file:
        file.writestr("relkit.json", json.dumps(document))
    with pytest.raises(ValueError, match=words):
        rk.load(tmp_path / "file")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    (path := tmp_path / "saved").write_text("the old result")
    monkeypatch.setattr(np.lib.format, "write_array", None)
    with pytest.raises(TypeError):
        BUILDERS["form"]().save(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [
        ("saved", "the old result")
    ]


def test_a_file_does_not_depend_on_the_name_of_a_class(tmp_path):
    result = BUILDERS["form"]()
    rk.FormResult.__name__ = "Renamed"
    try:
        result.save(tmp_path / "saved")
    finally:
        rk.FormResult.__name__ = "FormResult"
    document = zipfile.ZipFile(tmp_path / "saved").read("relkit.json").decode()
    assert "Renamed" not in document
    assert everything(rk.load(tmp_path / "saved")) == everything(result)


def outline(value):
    """Each saved type in a document, with the names of its fields."""
    if isinstance(value, dict) and "type" in value:
        yield value["type"], tuple(value["fields"])
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from outline(item)


@pytest.mark.parametrize("name", BUILDERS)
def test_a_loaded_file_is_written_again_with_the_types_and_fields_of_format_1(name, tmp_path):
    rk.load(old := DATA / f"format1-{name}.relkit").save(new := tmp_path / "again")
    before, after = (json.loads(zipfile.ZipFile(path).read("relkit.json")) for path in (old, new))
    old_fields, new_fields = dict(outline(before)), dict(outline(after))
    assert old_fields.keys() == new_fields.keys() != set()
    for kind, fields in old_fields.items():
        assert set(new_fields[kind]) - ADDED_IN_FORMAT_2 == set(fields)


@pytest.mark.parametrize("name", BUILDERS)
def test_no_attribute_is_left_out_of_its_form(name, monkeypatch, tmp_path):
    checked, encode = [], archive._encoded

    def encode_and_check(value, arrays):
        form = archive._forms.get(type(value))
        if form and dataclasses.is_dataclass(value):
            checked.append(len(form.write(value)) >= len(dataclasses.fields(value)))
        return encode(value, arrays)

    monkeypatch.setattr(archive, "_encoded", encode_and_check)
    rk.load(DATA / f"format1-{name}.relkit").save(tmp_path / "again")
    assert set(checked) == {True}


def test_a_fresh_process_can_load_before_it_has_used_anything_else():
    code = "import glob, relkit; print(len([relkit.load(p) for p in glob.glob('*.relkit')]))"
    assert int(output_of(code, cwd=DATA)) == len(BUILDERS | BUILDERS_OF_FORMAT_2)


def repacked(path, change, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(DATA / "format1-subset.relkit") as old:
        members = {name: old.read(name) for name in old.namelist()}
    with zipfile.ZipFile(path, "w", compression) as new:
        for name, data in (members | change(members)).items():
            new.writestr(name, data)
    return path


def document(content):
    return {"relkit.json": json.dumps({"format": "relkit", "version": 1, "content": content})}


def test_a_file_that_was_compressed_later_opens(tmp_path):
    path = repacked(tmp_path / "file", lambda _: {}, zipfile.ZIP_DEFLATED)
    assert rk.load(path).pf == rk.load(DATA / "format1-subset.relkit").pf


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda _: document([{"array": "0.npy"}] * 1000), "again, and the limit is once"),
        (lambda _: document([[]] * 2_000_000), "limit is 20 times its size"),
        (lambda _: {"relkit.json": "[" * 100_000}, "damaged"),
        (
            lambda old: {"0.npy": old["0.npy"].replace(b",), }" + b" " * 9, b"9" * 9 + b",), }")},
            "claims",
        ),
    ],
)
def test_a_small_file_that_asks_for_much_is_refused(change, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        rk.load(repacked(tmp_path / "file", change, zipfile.ZIP_DEFLATED))


def places_in(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places_in(node[key])


ODD = [None, -1, 0, 10**12, 1e300, "", "norm", [], {}, {"float": "nan"}, {"array": "1.npy"}, [[1]]]


@settings(max_examples=400)
@given(st.sampled_from(sorted(DATA.glob("*.relkit"))), st.integers(0), st.sampled_from(ODD))
def test_any_document_is_read_or_refused(tmp_path_factory, source, place, odd):
    path = tmp_path_factory.getbasetemp() / "odd"
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(path, "w") as new:
        content = json.loads(old.read("relkit.json"))
        node, key = (places := list(places_in(content)))[place % len(places)]
        node[key] = odd
        for name in old.namelist():
            new.writestr(name, json.dumps(content) if name == "relkit.json" else old.read(name))
    try:
        with warnings.catch_warnings(action="ignore"):
            outcome = type(rk.load(path)).__module__
    except ValueError as error:
        outcome = str(error)
    assert outcome.startswith(("relkit.", str(path)))


def test_saving_keeps_a_link_and_a_mode(tmp_path):
    (target := tmp_path / "private").touch(0o600)
    (link := tmp_path / "link").symlink_to(target)
    (result := rk.load(DATA / "format1-form.relkit")).save(link)
    assert (link.is_symlink(), target.stat().st_mode & 0o777) == (True, 0o600)
    assert rk.load(target).pf == result.pf
