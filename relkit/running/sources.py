"""What a model may read beside its own code: the files that it names, and modules that it imports
as it runs."""

import contextlib
import hashlib
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from relkit.running.fingerprints import Fingerprint

# A larger file is told by its size and so many bytes.
_DIGESTED = 2**27
# So many names are looked up, and so many folders are joined to them.
_MOST_NAMES, _MOST_FOLDERS = 1000, 8
_PATH_IN_TEXT = re.compile(r"""(?<![\w.])/[^\s,;"'<>|()]+""")


class Sources:
    def __init__(self, model: Fingerprint, checkpoint: Path) -> None:
        """Before the model's first call."""
        self._imports, self._checkpoint = model.imports, checkpoint
        texts = [*model.texts, *(p for text in model.texts for p in _PATH_IN_TEXT.findall(text))]
        names = [text for text in dict.fromkeys(texts) if 0 < len(text) < 4096][:_MOST_NAMES]
        folders = ["", *filter(os.path.isdir, names)][: 1 + _MOST_FOLDERS]
        paths = {os.path.join(folder, name) for folder in folders for name in names}
        self._paths = sorted(filter(os.path.isfile, paths))
        self._at_first = dict(self._files())

    def _files(self) -> Iterator[tuple[str, str]]:
        for path in self._paths:
            with contextlib.suppress(OSError):
                if not self._checkpoint.samefile(path):
                    with open(path, "rb") as file:
                        digest = hashlib.blake2b(file.read(_DIGESTED), digest_size=12).hexdigest()
                    yield path, f"{os.path.getsize(path)} {digest}"

    def digests(self) -> dict[str, str]:
        """After its first calls. A file that those have changed is the model's own output."""
        found = dict(self._at_first.items() & self._files())
        for name, used in self._imports.items():
            own = getattr(sys.modules.get(name), "__dict__", {})
            if own and "-packages" not in str(own.get("__file__")):
                found[f"module {name}"] = Fingerprint([own[n] for n in used if n in own]).digest
        return found

    def changed_since(self, earlier: dict[str, str]) -> list[str]:
        now = self.digests() | self._at_first
        return [name for name, digest in earlier.items() if now.get(name, digest) != digest]
