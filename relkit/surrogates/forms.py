"""The saved forms of a surrogate and its result. See `relkit.results.forms`."""

from relkit.problems.tree import Tree
from relkit.results import forms
from relkit.results.archive import saved_as
from relkit.results.forms import record, same

saved_as(record("Tree", same("any_fails labels parts scales")))(Tree)

WARP = record("Warp", same("unit bend squeeze"))
PROCESS = record("Process", same("points targets lengths directions nugget gaussian"))
LEARNT_MODE = record("LearntMode", same("coordinates warp process slope rounding"))
EMULATOR = record("Emulator", same("tree modes") | {"inputs": "space"})
SURROGATE = record("Surrogate", {"emulator": "_emulator", "sign": "_sign", "limit": "_limit"})
TABLE_TALLY = record("TableTally", same("scores pf cov limit at_limit"))
ACTIVE_RESULT = record(
    "ActiveResult", forms.RESULT_FIELDS | same("audited surrogate x values failed")
)
