import os
import re
import sys
import time

import numpy as np
import pytest
from helpers import output_of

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


def has_ended(pid):
    for _ in range(500):
        try:
            with open(f"/proc/{pid}/stat") as stat:
                if stat.read().split()[2] == "Z":
                    return True
        except (FileNotFoundError, ProcessLookupError):
            return True
        time.sleep(0.01)
    return False


WITH_A_CHILD = ["sh", "-c", "sleep 600 & echo $! >> ../children; wait"]
needs_proc = pytest.mark.skipif(not os.path.isdir("/proc/self"), reason="needs /proc")


@needs_proc
def test_a_time_out_ends_the_whole_process_group(solver, tmp_path):
    problem = rk.Problem(INPUTS, solver(WITH_A_CHILD, timeout=1, jobs=3), on_error="fail")
    with pytest.warns(rk.ReliabilityWarning, match="timed out"):
        assert rk.monte_carlo(problem, n=3, rng=0).n_errors == 3
    children = (tmp_path / "runs" / "children").read_text().split()
    assert [has_ended(pid) for pid in children] == [True] * 3


@needs_proc
def test_ctrl_c_ends_the_solvers(tmp_path):
    code = f"""
        import os, pathlib, signal, threading, time, relkit as rk

        def interrupt(log=pathlib.Path("{tmp_path}/children")):
            while not log.exists() or len(log.read_text().split()) < 2:
                time.sleep(0.01)
            os.kill(os.getpid(), signal.SIGINT)

        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Thread(target=interrupt).start()
        command = {[*WITH_A_CHILD, "{{R}}"]}
        model = rk.CommandModel(command, parse=float, jobs=2, folder="{tmp_path}")
        try:
            rk.monte_carlo(rk.Problem(dict(R=rk.Normal(0, 1)), model), n=100)
        except KeyboardInterrupt:
            print("interrupted")
    """
    assert output_of(code) == "interrupted\n"
    assert all(map(has_ended, (tmp_path / "children").read_text().split()))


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
