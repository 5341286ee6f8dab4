import math
from collections import namedtuple
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import assert_agrees, output_of
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import relkit as rk

NAMED = {"R": rk.Normal(10, 1), "A": rk.Normal(2, 1), "B": rk.Normal(2, 1)}
UNNAMED = list(NAMED.values())
MATRIX = np.array([[1, 0.1, -0.2], [0.1, 1, 0.8], [-0.2, 0.8, 1]])
TABLE = pd.DataFrame(MATRIX, list(NAMED), list(NAMED))
ORDERS = st.permutations(range(3))


class Like(SimpleNamespace):
    """Numbers with the attributes of another library's table."""

    def __array__(self, dtype=None, copy=None):
        return np.asarray(self.data)


def other_libraries(frame):
    data, columns = frame.to_numpy(), list(frame.columns)
    return [
        Like(data=data, columns=columns),
        Like(data=data, column_names=columns, columns=list(data.T)),
        Like(data=data, dims=("i", "j"), coords={"j": np.array(columns)}),
    ]


def read(table, marginals=NAMED):
    return rk.Inputs(marginals, correlation=table).copula_correlation


@pytest.mark.parametrize("option", ["correlation", "copula_correlation"])
@pytest.mark.parametrize("names", ["ABR", "AB"])
def test_a_table_in_another_order_gives_the_closed_form(option, names, seed):
    table = pd.DataFrame(np.eye(len(names)), list(names), list(names))
    table.loc["A", "B"] = table.loc["B", "A"] = 0.8
    problem = rk.Problem(rk.Inputs(NAMED, **{option: table}), lambda R, A, B: R - A - B)
    assert_agrees(rk.monte_carlo(problem, n=10**6, rng=seed), stats.norm.sf(6 / math.sqrt(4.6)))


@given(ORDERS, ORDERS)
def test_rows_and_columns_may_each_have_any_order(rows, columns):
    for marginals, table in ((NAMED, TABLE), (UNNAMED, pd.DataFrame(MATRIX))):
        mixed = table.iloc[rows, columns]
        cube = Like(data=mixed, dims="ij", coords={"i": mixed.index, "j": mixed.columns})
        for form in (mixed, mixed.to_dict(), cube):
            assert np.array_equal(read(form, marginals), MATRIX)


@given(ORDERS)
def test_an_axis_without_labels_follows_the_other(order):
    table = TABLE.iloc[order, order]
    bare = table.reset_index(drop=True)
    for form in (bare, bare.T, [row for _, row in table.iterrows()], *other_libraries(table)):
        assert np.array_equal(read(form), MATRIX)


def test_default_labels_are_positions():
    assert np.array_equal(read(pd.DataFrame(MATRIX)), MATRIX)


def test_names_for_unnamed_inputs_are_positions_with_a_warning():
    with pytest.warns(rk.ReliabilityWarning, match="'R', 'A', 'B'.*by position"):
        assert np.array_equal(read(TABLE.iloc[::-1], UNNAMED), MATRIX)
    with pytest.warns(rk.ReliabilityWarning, match="by position"):
        assert rk.Inputs(UNNAMED).to_physical(TABLE)[0] == pytest.approx([11, 2.1, 1.8])


@pytest.mark.parametrize(
    ("table", "marginals", "words"),
    [
        (TABLE.rename(index={"A": "Z"}, columns={"A": "Z"}), NAMED, "not inputs: 'Z'"),
        (TABLE.rename(index={"A": "B"}), NAMED, "duplicate labels: 'B'"),
        (TABLE.rename(columns={"A": "B"}).reset_index(drop=True), NAMED, "duplicate labels: 'B'"),
        (TABLE.iloc[:2], NAMED, "only its columns: 'B'"),
        (TABLE.iloc[:2].reset_index(drop=True), NAMED, "square"),
        (TABLE.iloc[::-1].reset_index(drop=True), NAMED, "must be 1"),
        (pd.DataFrame(MATRIX, [2, 0, 1], [2, 0, 1]), NAMED, "not inputs: 2, 0, 1"),
        (pd.DataFrame(MATRIX, [1, 2, 3], [1, 2, 3]), UNNAMED, "not inputs: 3"),
        (pd.DataFrame(np.eye(2)), UNNAMED, "shape"),
        (pd.DataFrame(MATRIX), [5, *UNNAMED], "Label it 1, 2, 3"),
        ({"A": {"Z": 0.5}}, NAMED, "'Z'"),
        ([TABLE.R, TABLE.A[::-1], TABLE.B], NAMED, "differ in their labels"),
        (np.eye(2), {"k": 1} | NAMED, r"\(4, 4\), or \(3, 3\)"),
    ],
)
def test_a_bad_table_is_named(table, marginals, words):
    with pytest.raises(ValueError, match=words):
        read(table, marginals)


@given(st.integers(0, 3))
def test_a_matrix_may_leave_out_the_constants(place):
    items = list(NAMED.items())
    marginals = dict([*items[:place], ("k", 7), *items[place:]])
    for inputs, table in (
        (marginals, MATRIX),
        (marginals, pd.DataFrame(MATRIX)),
        (list(marginals.values()), MATRIX),
    ):
        x = rk.Inputs(inputs, correlation=table).to_physical(np.eye(4))
        loadings = np.delete(x, place, axis=1) - [10, 2, 2]
        assert np.allclose(loadings.T @ loadings, MATRIX)


@given(st.permutations(range(4)), st.sampled_from(["to_physical", "to_standard", "logpdf"]))
def test_points_are_read_by_their_labels(order, method):
    marginals, x = NAMED | {"k": 7}, np.array([[9.0, 1, 3, 7], [11, 2, 4, 7]])
    for inputs, labels in ((marginals, list(marginals)), (list(marginals.values()), range(4))):
        function = getattr(rk.Inputs(inputs, correlation=MATRIX), method)
        frame = pd.DataFrame(x, [5, 3], labels).iloc[:, order]
        for form in (frame, [frame.iloc[0], x[1]], *other_libraries(frame)):
            assert np.array_equal(function(form), function(x))
        assert np.array_equal(function(frame.iloc[1]), function(x[1]))
    named, frame = getattr(rk.Inputs(marginals), method), pd.DataFrame(x, columns=list(marginals))
    for form in (frame[["B", "R", "A"]], list(frame.iloc[:, order].itertuples(index=False))):
        assert np.array_equal(named(form), named(x))


def test_a_named_tuple_with_other_fields_is_a_tuple():
    point = namedtuple("Point", "x y z")(9, 1, 3)
    assert rk.Inputs(NAMED).to_standard(point) == pytest.approx([-1, -1, 1])


@pytest.mark.parametrize(
    ("point", "words"),
    [
        (pd.Series({"R": 1, "A": 1, "Z": 1}), "not inputs: 'Z'"),
        (pd.Series({"R": 1, "A": 1}), "lacks the inputs 'B'"),
        (pd.Series([1, 1, 1], list("RAA")), "duplicate labels: 'A'"),
        (pd.Series([1, 1, 1], [2, 1, 0]), "not inputs: 2, 1, 0"),
        (pd.DataFrame(MATRIX, list("ABR")), "transpose"),
    ],
)
def test_a_bad_point_is_named(point, words):
    with pytest.raises(ValueError, match=words):
        rk.Inputs(NAMED).logpdf(point)


@pytest.mark.parametrize(
    ("estimator", "option"), [(rk.importance_sampling, "centers"), (rk.line_sampling, "towards")]
)
def test_an_estimators_point_is_read_by_its_labels(estimator, option):
    problem, point = rk.Problem(NAMED, lambda R, A, B: R - A - B), pd.Series({"A": 4.0, "R": 8.0})
    found = [
        estimator(problem, n=2000, rng=1, **{option: form}).pf
        for form in ([8, 4, 2], point, [point], point.to_frame().T)
    ]
    assert len(set(found)) == 1


def test_a_start_is_read_by_its_labels():
    problem = rk.Problem(NAMED, lambda R, A, B: 3 - abs(A - 2))
    found = rk.form(problem, start=pd.Series({"A": -1, "B": 2, "R": 10}), n_starts=1)
    assert found.design_point.x == pytest.approx([10, -1, 2], abs=1e-3)


def test_pandas_is_not_imported():
    code = """
        import sys, relkit as rk
        rk.Inputs([rk.Normal(0, 1)] * 2, correlation=[[1, 1], [1, 1]]).to_standard([0, 0])
        print("pandas" in sys.modules)
    """
    assert output_of(code) == "False\n"
