import re
import shutil
import sys

import numpy as np
import pytest

import relkit as rk

INPUTS = {"R": rk.Normal(10, 1), "S": rk.Normal(9, 1)}
SUBTRACT = ["awk", '{ printf "%.17g", $1 - $2 }', "deck.txt"]


def read_output(folder):
    return float((folder / "stdout.txt").read_text())


@pytest.fixture
def solver(tmp_path):
    def build(command=SUBTRACT, deck=b"{{R}} {{ S }}\n", parse=read_output, **options):
        (tmp_path / "deck.txt").write_bytes(deck)
        templates = [tmp_path / "deck.txt"]
        return rk.CommandModel(
            command, templates=templates, parse=parse, folder=tmp_path / "runs", **options
        )

    return build


@pytest.mark.parametrize("jobs", [1, 4])
def test_full_precision_gives_the_bits_of_the_python_model(solver, jobs, tmp_path):
    ours, plain = (
        rk.monte_carlo(rk.Problem(INPUTS, model), n=60, rng=0)
        for model in (solver(jobs=jobs), lambda R, S: R - S)
    )
    assert ours.to_dict() == plain.to_dict()
    assert np.array_equal(ours.curve().threshold, plain.curve().threshold)
    assert not any((tmp_path / "runs").iterdir())


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_template_keeps_its_encoding_and_line_ends(solver, encoding, end):
    text, seen = f"Träger {{a}} $x {{{{1, 2}}}}{end}%s|%s|{end}", []
    deck = (text % ("{{R:10.3e}}", "{{S}}")).encode(encoding)
    solver(["true"], deck, lambda folder: seen.append((folder / "deck.txt").read_bytes()) or 0)(
        R=12345.6, S=0.1
    )
    assert seen == [(text % (" 1.235e+04", "0.1")).encode(encoding)]


def test_arguments_are_never_seen_by_a_shell(solver, tmp_path):
    command = [
        sys.executable,
        "-S",
        "-c",
        "import sys; print(len(sys.argv[1]))",
        "$(touch x); {{R:.1f}} *",
    ]
    assert solver(command)(R=1.0, S=2.0) == len("$(touch x); 1.0 *")


def test_a_failed_run_keeps_its_folder_and_names_its_input(solver):
    model = solver(["awk", "$1 < 9 { exit 3 } { print 1 }", "deck.txt"])
    with pytest.raises(rk.ModelError, match="status 3") as caught:
        rk.monte_carlo(rk.Problem(INPUTS, model), n=50, rng=0)
    folder = re.search(r"see (\S+relkit-run-\w+)", str(caught.value))[1]
    with open(f"{folder}/deck.txt") as deck:
        assert [float(word) for word in deck.read().split()] == caught.value.x.tolist()
    counted = rk.monte_carlo(rk.Problem(INPUTS, model, on_error="fail"), n=50, rng=0)
    assert (counted.n_errors / 50, counted.error_share) == (counted.pf, 1)


def test_retries_run_in_a_new_folder(solver, tmp_path):
    flaky = ["sh", "-c", "if [ -e ../tried ]; then echo 7; else touch ../tried; echo garbage; fi"]
    assert solver(flaky, retries=1)(R=1, S=1) == 7
    assert len(list((tmp_path / "runs").glob("relkit-run-*"))) == 1


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"deck": b"{{R}}\n{{T}}"}, ValueError, "line 2: the placeholder 'T'"),
        ({"deck": b"{{R:10q}}"}, ValueError, "line 1"),
        ({"deck": b"{R}"}, ValueError, "placeholder"),
        ({"command": "awk -f x"}, TypeError, "list of strings"),
        ({"command": ["no-such-solver"]}, FileNotFoundError, "no-such-solver"),
        ({"timeout": 0}, ValueError, "timeout"),
    ],
)
def test_mistakes_are_named_before_the_first_run(solver, options, error, words, tmp_path):
    with pytest.raises(error, match=words):
        rk.Problem(INPUTS, solver(**options))
    assert not (tmp_path / "runs").exists()


def test_a_number_too_wide_for_its_field_is_no_failed_sample(solver):
    problem = rk.Problem(INPUTS, solver(deck=b"{{R:5.3f}}{{S:5.3f}}"), on_error="fail")
    with pytest.raises(rk.ModelError, match="shift the columns"):
        rk.monte_carlo(problem, n=50, rng=0)


def test_templates_stay_inside_the_folder(tmp_path):
    with pytest.raises(ValueError, match="cannot have a file named"):
        rk.CommandModel(["true"], templates={"../deck": __file__}, parse=float)


def test_slips_in_the_set_up_are_named(solver):
    with pytest.raises(ValueError, match=r"line 2: \{\{1.1\*S\}\} is not a placeholder"):
        rk.Problem(INPUTS, solver(deck=b"{{R}} {{1 2}}\n{{1.1*S}}"))
    with pytest.raises(rk.ModelError, match="boolean"):
        rk.monte_carlo(rk.Problem(INPUTS, solver(parse=lambda _: True), on_error="fail"), n=5)
    broken = solver(["awk", 'BEGIN { print "no licence" > "/dev/stderr"; exit 2 }'])
    with pytest.warns(rk.ReliabilityWarning, match="5 model calls failed.*no licence"):
        assert not rk.monte_carlo(rk.Problem(INPUTS, broken, on_error="fail"), n=5).converged


def test_an_edited_script_is_not_resumed(solver, tmp_path):
    def run(formula):
        (tmp_path / "model.awk").write_text(f"{{ print {formula} }}")
        model = solver(["awk", "-f", tmp_path / "model.awk", "deck.txt"])
        rk.monte_carlo(rk.Problem(INPUTS, model), n=30, rng=0, checkpoint=tmp_path / "run")

    run("$1 - $2")
    with pytest.raises(ValueError, match="its model gave"):
        run("$1 - 1.1 * $2")


def test_the_solvers_complaint_is_quoted_from_its_standard_output(solver):
    script = "echo ' *ERROR in readinput: cannot open'; echo '        mesh.inp'; echo; echo Bye"
    with pytest.raises(rk.ModelError, match=r"\*ERROR in readinput: cannot open mesh.inp."):
        rk.monte_carlo(rk.Problem(INPUTS, solver(["sh", "-c", script])), n=1)


BAR = """*NODE, NSET=ALL
1, 0, 0, 0
2, 1, 0, 0
3, 1, 1, 0
4, 0, 1, 0
5, 0, 0, 1
6, 1, 0, 1
7, 1, 1, 1
8, 0, 1, 1
*ELEMENT, TYPE=C3D8, ELSET=BLOCK
1, 1, 2, 3, 4, 5, 6, 7, 8
*NSET, NSET=CORNER
7
*BOUNDARY
1, 1, 3
2, 2, 3
4, 3, 3
*MATERIAL, NAME=STEEL
*ELASTIC
2.1e11, 0.3
*EXPANSION
{{alpha}}
*SOLID SECTION, ELSET=BLOCK, MATERIAL=STEEL
*INITIAL CONDITIONS, TYPE=TEMPERATURE
ALL, 0
*STEP
*STATIC
*TEMPERATURE
ALL, -{{cooling}}
*NODE PRINT, NSET=CORNER
U
*END STEP
"""
needs_calculix = pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")


def shortening(folder):
    return float((folder / "deck.dat").read_text().split()[-1])


def calculix(deck, tmp_path):
    (tmp_path / "deck.inp").write_text(deck)
    solver = rk.CommandModel(
        ["ccx", "-i", "deck"], templates=[tmp_path / "deck.inp"], parse=shortening, folder=tmp_path
    )
    inputs = {"alpha": rk.Normal(1.2e-5, 1e-6), "cooling": rk.LogNormal(1e-3, cov=3)}
    return rk.Problem(inputs, solver)


@needs_calculix
def test_calculix_reads_every_default_placeholder_right(tmp_path, seed):
    path = tmp_path / "run"
    rk.monte_carlo(calculix(BAR, tmp_path), n=200, rng=seed, checkpoint=path)
    runs = rk.load(path)
    assert runs.values.shape == (200,)
    assert runs.values == pytest.approx(-runs.x.prod(axis=1), rel=1e-6, abs=0)


@needs_calculix
def test_calculix_tells_of_a_missing_include(tmp_path):
    with pytest.raises(rk.ModelError, match=r"ERROR.*nowhere.inp"):
        rk.monte_carlo(calculix("*INCLUDE, INPUT=nowhere.inp\n" + BAR, tmp_path), n=1)


def test_a_template_that_was_edited_later_is_reported(solver, tmp_path):
    problem = rk.Problem(INPUTS, solver())
    (tmp_path / "deck.txt").write_text("{{S}} {{R}}\n")
    with pytest.warns(rk.ReliabilityWarning, match="deck.txt has changed"):
        rk.monte_carlo(problem, n=30, rng=0)


def test_an_exponent_after_a_placeholder_counts_towards_its_field(tmp_path):
    (deck := tmp_path / "bar.inp").write_text("{{R}}e11, {{S}}\n")
    model = rk.CommandModel(SUBTRACT, templates=[deck], parse=read_output)
    with pytest.warns(rk.ReliabilityWarning, match="shorter format"):
        rk.Problem(INPUTS, model)


def test_an_input_that_no_solver_gets_is_named(solver):
    with pytest.warns(rk.ReliabilityWarning, match="'S' are in no placeholder"):
        rk.Problem(INPUTS, solver(deck=b"{{R}} 9.0"))
    rk.Problem(INPUTS, rk.series(solver(deck=b"{{R}} 9.0"), solver(deck=b"10.0 {{S}}")))
