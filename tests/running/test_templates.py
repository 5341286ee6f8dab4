"""Numbers as a solver reads them, and templates that are not what they should be."""

import contextlib
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import relkit as rk
from relkit.running.templates import Template

NUMBERS = st.floats(-1e300, 1e300, allow_subnormal=False)


def filled(text, value):
    return Template("deck", text).filled({"x": value})


def as_fortran_reads(field, decimals=3):
    """With the edit descriptor F: an exponent needs no letter, and a missing point is implied."""
    digits, exponent = re.fullmatch(r" *([+-]?[\d.]+)[eE]?([+-]\d+)? *", field).groups()
    return float(f"{digits}e{int(exponent or 0) - decimals * ('.' not in digits)}")


@given(NUMBERS)
def test_the_default_fits_twenty_characters(value):
    assert as_fortran_reads(filled("{{x}}", value)[:20]) == pytest.approx(value, rel=1e-12, abs=0)
    assert len(filled("-{{x}}", abs(value))) <= 20


@given(NUMBERS, st.sampled_from(["11.4g", "12.5G", "8.0e", "<13g", "+12.4"]))
def test_a_field_has_a_point(value, spec):
    text = filled(f"{{{{x:{spec}}}}}", value)
    assert as_fortran_reads(text) == float(format(value, spec))


@given(st.floats(1, 9.9), st.integers(-9, 8), st.sampled_from([-1, 0, 1]), st.sampled_from([8, 16]))
def test_nastrans_fields(digits, exponent, sign, width):
    value = sign * digits * 10.0**exponent
    text = filled(f"{{{{x:nastran{width}}}}}", value)
    assert len(text) == width
    assert as_fortran_reads(text) == pytest.approx(value, rel=5.01 * 10.0 ** (4 - width), abs=0)


def test_some_fields():
    values = 350.02, 1.23456e-5, -0.5, 2.1e11
    assert [filled("{{x:nastran8}}", v) for v in values] == [
        "  350.02",
        "1.2346-5",
        "     -.5",
        "  2.1+11",
    ]
    assert filled("{{x:10.4g}}|{{x:5.0f}}", 350.02) == "     350.0|  350"


def problem(placeholder, law):
    return rk.Problem({"x": law}, rk.CommandModel(["echo", placeholder], parse=float))


@pytest.mark.parametrize("law", [rk.Normal(1.2e-5, 1e-6), 1.2e-5])
def test_a_format_that_loses_an_input_is_refused(law):
    solver = rk.CommandModel(["echo", "{{x:10.3f}}"], parse=float)
    with pytest.raises(ValueError, match=r"line 1: \{\{x:10.3f\}\} writes 1.\d+e-05 as 0.000"):
        rk.Problem({"x": law, "y": rk.Normal(0, 1)}, solver)


def test_a_coarse_format_warns_and_a_fine_one_does_not():
    with pytest.warns(rk.ReliabilityWarning, match="too coarse"):
        problem("{{x:.2e}}", rk.Normal(1000, 10))
    for placeholder in ("{{x:.3e}}", "{{x:8.1f}}", "{{x:nastran8}}", "{{x:*^12,.2f}}"):
        problem(placeholder, rk.Normal(1000, 10))


def test_a_count_stays_without_a_point_and_is_warned_of():
    with pytest.warns(rk.ReliabilityWarning, match="without a point"):
        solver = problem("{{x:5g}}", stats.poisson(3)).model
    solver._solver._parse = lambda folder: len((folder / "stdout.txt").read_text().strip())
    assert solver(x=3.0) == 1


PIECES = ["{{", "}}", "{", "x", ":", "10", "9" * 12, ".", "e", "d", "c", "n", "%", "nastran8", " "]


@given(
    st.lists(st.sampled_from([*PIECES, "{{x:", "\n", "\0", "é"]), max_size=12).map("".join),
    st.sampled_from(["utf-8", "utf-16", "utf-16-be", "utf-32"]),
    st.binary(max_size=3),
    st.floats(),
)
def test_any_file_is_filled_or_refused(tmp_path_factory, text, encoding, end, value):
    (path := tmp_path_factory.getbasetemp() / "deck").write_bytes(
        data := text.encode(encoding) + end
    )
    with contextlib.suppress(ValueError):
        template = Template.read(path)
        template.write(path, dict.fromkeys(template.names, value))
        assert path.read_bytes() == data if not template.names else path.stat().st_size < 10_000


def test_formats_that_a_solver_may_misread_are_named(tmp_path):
    (deck := tmp_path / "frame.inp").write_text("{{x:.15e}}")
    with pytest.warns(rk.ReliabilityWarning, match="21 characters. CalculiX"):
        rk.Problem({"x": rk.Normal(9, 1)}, rk.CommandModel(["true"], templates=[deck], parse=float))
    deck.write_text("{{x:,.1f}}")
    with pytest.warns(rk.ReliabilityWarning, match="writes a comma"):
        rk.Problem(
            {"x": rk.Normal(9e3, 99)}, rk.CommandModel(["true"], templates=[deck], parse=float)
        )
    with pytest.warns(rk.ReliabilityWarning, match="without a point"):
        problem("{{x:10.0f}}", rk.Normal(350, 30))
    with pytest.raises(ValueError, match="for whole numbers"):
        problem("{{x:d}}", rk.Normal(350, 30))


def test_a_lost_brace_is_named():
    solver = rk.CommandModel(["echo", "{{x}} {{y}"], parse=float)
    with pytest.warns(rk.ReliabilityWarning, match="in no placeholder") as caught:
        rk.Problem({"x": rk.Normal(0, 1), "y": rk.Normal(0, 1)}, solver)
    assert "Does {y} lack a brace" in str(caught[0].message)


def test_a_skewed_inputs_tail_is_not_written_as_zero_in_silence():
    with pytest.warns(rk.ReliabilityWarning, match="as 0. Use the format e"):
        problem("{{x:.3f}}", rk.LogNormal(1, cov=4))
    problem("{{x:.2f}}", rk.Weibull(shape=2, scale=10))


@pytest.mark.parametrize(
    ("text", "written"),
    [("-{{F}}", "+2.5"), ("1, +{{F}}, 2", "1, -2.5, 2"), ("1-{{F}}", "1--2.5"), ("{{F}}", "-2.5")],
)
def test_a_sign_before_a_field_merges_with_that_of_the_value(text, written):
    assert Template("deck", text).filled({"F": -2.5}) == written


def test_a_placeholder_in_a_comment_of_a_deck_does_not_count():
    text = "** E is {{E}}\n*CLOAD\n2, 1, {{F}}\n"
    assert (Template("job.inp", text).acting, Template("job.txt", text).acting) == (
        {"F"},
        {"E", "F"},
    )
