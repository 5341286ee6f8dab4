"""What a model may read beside its own code: files, variables of the environment, and modules."""

import contextlib
import hashlib
import os
import re
import shutil
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from relkit.running.fingerprints import Fingerprint
from relkit.running.journal_file import is_checkpoint

# A larger file is told by its size and so many bytes.
_DIGESTED = 2**27
# So many names are looked up, also in so many folders, and through so many scripts in turn.
_MOST_NAMES, _MOST_FOLDERS, _DEEPEST_SCRIPT = 2000, 8, 3
# Longer texts and files are data, in which only absolute paths are sought.
_LONGEST_SCRIPT = 2**14
_SCRIPTS = ".sh", ".py", ".awk", ".m", ".tcl", ".pl", ".jl"
_ABSOLUTE = re.compile(r"""(?<![\w.])/[^\s,;"'<>|()]+""")
_PIECES = _ABSOLUTE, re.compile(r"[\w./-]+"), re.compile('"([^"\n]+)"'), re.compile("'([^'\n]+)'")
_VARIABLE = re.compile(r"\b[A-Z][A-Z0-9_]+\b")
# These differ from node to node, and change no result.
_OF_THE_MACHINE = re.compile(r"(SLURM|PBS|LSB|SGE|CUDA|OMP|MKL)_.*|HOSTNAME|USER|RANDOM|.*THREADS")
_OF_THE_SYSTEM = "/usr/bin/", "/usr/lib", "/bin/", "/dev/", "/proc/", "/sys/", f"{sys.prefix}/bin/"


def _pieces(texts: Iterable[str]) -> list[str]:
    """Whatever may be a name."""
    found: dict[str, None] = {}
    for text in texts:
        patterns = _PIECES if len(text) < _LONGEST_SCRIPT else _PIECES[:1]
        found |= dict.fromkeys([text, *(p for pattern in patterns for p in pattern.findall(text))])
    return [name for name in found if 0 < len(name) < 4096 and "\0" not in name][:_MOST_NAMES]


def _files_among(names: list[str], home: str) -> set[str]:
    folders = [home, *filter(os.path.isdir, names)][: 1 + _MOST_FOLDERS]
    # A script may import a module beside it, or put its own folder before a name.
    beside = [own for name in names if home for own in (f"{name}.py", name.lstrip("/"))]
    paths = {os.path.join(folder, name) for folder in folders for name in names + beside}
    paths |= {found for name in names if (found := shutil.which(name))}
    known, starts = set(names), tuple(name for name in names if name[-1] in "_-")
    for folder in folders:  # a name may be put together, as of "grade_", a number and ".txt"
        with contextlib.suppress(OSError):
            for entry in map(Path, os.listdir(folder or ".")):
                if entry.suffix in known and (entry.stem in known or entry.stem.startswith(starts)):
                    paths.add(os.path.join(folder, entry))
    return set(filter(_may_be_read, map(os.path.normpath, paths)))


def _may_be_read(path: str) -> bool:
    with contextlib.suppress(OSError):
        own = not path.startswith(_OF_THE_SYSTEM) and os.path.isfile(path)
        return own and not is_checkpoint(Path(path))
    return False


def _script(path: str) -> str:
    with contextlib.suppress(OSError), open(path, errors="replace") as file:
        text = file.read(_LONGEST_SCRIPT)
        return text if text.startswith("#!") or path.endswith(_SCRIPTS) else ""
    return ""


def file_digests(paths: Iterable[str]) -> Iterator[tuple[str, str]]:
    for path in paths:
        with contextlib.suppress(OSError), open(path, "rb") as file:
            digest = hashlib.blake2b(file.read(_DIGESTED), digest_size=12).hexdigest()
            yield path, f"{os.path.getsize(path)} {digest}"


class Sources:
    """The `paths` and `variables` that a model names, as they are before its first call."""

    def __init__(self, model: Fingerprint, opaque: bool) -> None:
        """Only an `opaque` model can read them."""
        self._model, names = model, _pieces(model.texts if opaque else [])
        paths = new = _files_among(names, "")
        for _ in range(_DEEPEST_SCRIPT):
            scripts = {path: _pieces([_script(path)]) for path in sorted(new)}
            names += [name for own in scripts.values() for name in own]
            called = (
                _files_among(own, os.path.dirname(path) or ".") for path, own in scripts.items()
            )
            paths = paths | (new := set[str]().union(*called) - paths)
        self.paths = sorted(paths)
        words = {word for name in names for word in _VARIABLE.findall(name)}
        self.variables = sorted(word for word in words if not _OF_THE_MACHINE.fullmatch(word))
        self._at_first = self._outside() | self._modules()

    def _outside(self) -> dict[str, str]:
        """A variable that holds a path may well differ on another node."""
        values = {name: os.environ.get(name, "") for name in self.variables}
        own = {f"${k}": v and Fingerprint(v).digest for k, v in values.items() if "/" not in v}
        return own | dict(file_digests(self.paths))

    def _modules(self) -> dict[str, str]:
        """What the model may take from each, by any name or text that it has."""
        words = {word for text in self._model.texts for word in re.findall(r"\w+", text)}
        found: dict[str, str] = {}
        for name, any_attribute in self._model.modules.items():
            own = getattr(sys.modules.get(name), "__dict__", {})
            if own and "-packages" not in str(own.get("__file__")):
                used = own.keys() & (words | self._model.names if any_attribute else words)
                found |= {f"{name}.{each}": Fingerprint(own[each]).digest for each in used}
        return found

    def digests(self) -> dict[str, str]:
        """After its first calls. What those have changed is the model's own output."""
        now = self._outside() | self._modules()
        return {name: own for name, own in now.items() if self._at_first.get(name, own) == own}

    def changed_since(self, earlier: dict[str, str]) -> list[str]:
        """A module that the model imports as it runs counts once it has run."""
        now = self._modules() | self._at_first
        return sorted(name for name, digest in earlier.items() if now.get(name, digest) != digest)
