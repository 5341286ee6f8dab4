"""The saved forms of results. Their names and fields are the file format.

A form imports no class: the class names its form, with `saved_as`. Where an attribute is renamed,
its field here keeps its name. A new field needs a new format version, and a default in its class
that is true of the files without it.
"""

from typing import Any

from relkit.inputs.family_laws import FamilyLaw
from relkit.results import input_forms
from relkit.results.archive import Form, saved_as
from relkit.results.failures import Failures

for _kind, _form in input_forms.FORMS.items():  # the inputs lie below, and know nothing of files
    saved_as(_form)(_kind)


def same(fields: str) -> dict[str, str]:
    """Fields that are named as their attributes are."""
    return {field: field for field in fields.split()}


def record(name: str, attributes: dict[str, str]) -> Form:
    """For a dataclass or a named tuple. `attributes` gives the one that each field holds."""
    return Form(
        name,
        lambda value: {field: getattr(value, own) for field, own in attributes.items()},
        lambda kind, **stored: kind(**{attributes[field]: stored[field] for field in stored}),
    )


RESULT_FIELDS = same("method n_evals cost n_errors error_share converged message seed")
RESULT_FIELDS |= same("failure_samples levels history error_probability bias")
RESULT_FIELDS |= {"estimate": "_estimate", "tally": "_tally", "sign": "_sign", "limit": "_limit"}
_WEIGHTED = RESULT_FIELDS | same("effective_samples")
_FORM = RESULT_FIELDS | same("design_points")

RESULT = record("Result", RESULT_FIELDS)
SUBSET_RESULT = record(
    "SubsetResult", RESULT_FIELDS | same("effective_ancestors cov_independent_levels cov_bounds")
)
WEIGHTED_RESULT = record("WeightedResult", _WEIGHTED)
EXCURSION_RESULT = record("ExcursionResult", _WEIGHTED | same("union_bound"))
FORM_RESULT = record("FormResult", _FORM)
SORM_RESULT = record("SormResult", _FORM | same("pf_form pf_breitung pf_hohenbichler pf_tvedt"))
DESIGN_POINT = record("DesignPoint", same("x u beta alpha importance pf curvatures modes planes"))
REPLICATION = record("Replication", same("results seed"))
BIAS = record("Bias", same("time_step modes spectrum dt"))
HISTORY = record("History", same("n_evals pf cov"))

ESTIMATE = record("Estimate", same("pf cov interval"))
BINOMIAL = record("Binomial", same("hits trials"))
LOG_STUDENT = record("LogStudent", same("pf cov dof"))
UPPER_BOUND = record("UpperBound", same("region trials"))
NO_INTERVAL = record("NoInterval", {})

LEVEL = record(
    "Level",
    same("threshold conditional_probability probability correlation_factor n_evals cost")
    | same("acceptance spread first_passage x values"),
)
STRATUM = record("Stratum", same("scores ancestors bound probability variance"))
LEVEL_TALLY = record("LevelTally", same("strata stalled"))
SNAPSHOT = record("Snapshot", same("trials lowest"))
CUT_TALLY = record("CutTally", same("tally end"))
POOLED_TALLY = record("PooledTally", same("tallies shares limit at_limit"))
WEIGHTED_TALLY = record(
    "WeightedTally", same("scores weights trials low high limit at_limit pilot")
)
INDEPENDENT_TALLY = record("IndependentTally", same("snapshots limit at_limit"))


def _write_samples(samples: Any) -> dict[str, Any]:
    failures: Failures = samples._failures  # noqa: SLF001
    # The library's own laws give x again exactly; SciPy's, and tables, might not.
    again = all(isinstance(law, FamilyLaw) for law in failures.space.laws)
    return {
        "weights": failures.weights,
        "inputs": failures.space,
        "u": failures.u,
        "families": failures.families,
        "kept": failures.kept,
        "x": None if again else failures.x,
    }


def _read_samples(
    kind: type, weights: Any, inputs: Any, u: Any, families: Any, kept: float, x: Any
) -> Any:
    failures = Failures(weights, inputs, u, families, kept)
    if x is not None:
        x.flags.writeable = False
        vars(failures)["x"] = x
    return kind(weights, failures)


FAILURE_SAMPLES = Form("FailureSamples", _write_samples, _read_samples)
