"""Objects that work out what they need when they are built, and so must not change afterwards."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np


class Sealed:
    """Once its constructor returns, its public attributes are read-only, arrays included."""

    _sealed = False

    def __init_subclass__(cls) -> None:
        if "__init__" not in vars(cls):
            return
        build = cls.__init__

        @functools.wraps(build)
        def build_and_seal(self: Sealed, *args: Any, **kwargs: Any) -> None:
            build(self, *args, **kwargs)
            # Not in the midst of a subclass's constructor, and never for a user's subclass.
            if type(self).__init__ is build_and_seal and type(self).__module__.startswith(
                "relkit."
            ):
                for name, value in vars(self).items():
                    if isinstance(value, np.ndarray) and name[0] != "_":
                        value.flags.writeable = False
                self._sealed = True

        cls.__init__ = build_and_seal  # type: ignore[method-assign, assignment]

    if not TYPE_CHECKING:  # it would let a type checker accept any attribute

        def __setattr__(self, name: str, value: Any) -> None:
            if self._sealed and name[0] != "_":
                kind = type(self).__name__
                raise AttributeError(f"cannot set {name}: build a new {kind} instead")
            super().__setattr__(name, value)
