"""A model that runs an external solver."""

import os
import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

from relkit import _checks
from relkit._files import PathLike, as_path
from relkit.problems.external import ExternalModel
from relkit.running.processes import STDERR, STDOUT
from relkit.running.programs import Program
from relkit.running.templates import Template


class CommandModel(ExternalModel):
    """Run a program once for each sample, in a folder of its own. Use it as a `Problem`'s model.

    Parameters
    ----------
    command : list of str
        The program and its arguments. No shell is involved. Arguments may hold placeholders.
    templates : list of paths, or dict
        Files, which are read now, to copy into the folder under their names or the keys. In them,
        ``{{E}}`` becomes the input `E` in up to 20 characters, ``{{E:10.3e}}`` in that format, and
        ``{{E:nastran8}}`` with as many digits as fit 8 columns.
    parse : callable
        Gets the folder as a `pathlib.Path`, and returns the model's value; for a `Problem` with
        `system`, a dict or a list of them. The program's output is in ``stdout.txt`` and
        ``stderr.txt``.
    timeout : float, optional
        Seconds after which the program is ended, with every process that it started.
    retries : int
        Further attempts after a time-out, an exit status other than 0, or a failure of `parse`.
    jobs : int
        How many runs at once, if the estimator is given no `executor`.
    folder : path, optional
        Where the runs' folders are made; the default is the system's temporary folder. Those of
        failed runs are kept.
    """

    def __init__(
        self,
        command: Sequence[PathLike],
        *,
        templates: Sequence[PathLike] | Mapping[str, PathLike] = (),
        parse: Callable[[Path], Any],
        timeout: float | None = None,
        retries: int = 0,
        jobs: int = 1,
        folder: PathLike | None = None,
    ) -> None:
        if os.name != "posix":
            raise NotImplementedError(
                "CommandModel needs Linux or macOS. On Windows use WSL, or call the solver from a "
                "Python function with vectorized=False."
            )
        words = isinstance(command, list | tuple) and all(
            isinstance(w, str | os.PathLike) for w in command
        )
        if not (words and command):
            raise TypeError("command must be a list of strings, such as ['ccx', '-i', 'beam']")
        program = shutil.which(command[0])
        if program is None:
            raise FileNotFoundError(
                f"command {os.fspath(command[0])!r} is not an executable program"
            )
        if not callable(parse):
            raise TypeError(f"parse must be a function of the run's folder, not {parse!r}")
        solver = Program(
            os.path.abspath(program),
            [Template("command", os.fspath(word)) for word in command[1:]],
            _read_templates(templates),
            parse,
            None if timeout is None else _checks.positive("timeout", timeout),
            _checks.count("retries", retries, minimum=0),
            None if folder is None else as_path("folder", folder),
        )
        super().__init__(solver, _checks.count("jobs", jobs, maximum=4096))


def _read_templates(templates: Any) -> dict[str, Template]:
    if isinstance(templates, str | os.PathLike):
        templates = [templates]
    if not isinstance(templates, Mapping | list | tuple):
        raise TypeError("templates must be a list of paths, or a dict from file names to paths")
    paths = [
        as_path("templates", p)
        for p in (templates.values() if isinstance(templates, Mapping) else templates)
    ]
    names = list(map(str, templates)) if isinstance(templates, Mapping) else [p.name for p in paths]
    for name in names:
        outside = PurePath(name).is_absolute() or ".." in PurePath(name).parts
        if outside or name in ("", STDOUT, STDERR) or names.count(name) > 1:
            raise ValueError(f"templates cannot have a file named {name!r} in the run's folder")
    return {name: Template.read(path) for name, path in zip(names, paths, strict=True)}
