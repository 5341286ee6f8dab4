"""Objects that work out what they need when they are built, and so must not change afterwards."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

T = TypeVar("T")


class attribute(Generic[T]):
    """Like `property`, but a user's subclass may assign it, as it may any plain attribute."""

    def __init__(self, read: Callable[[Any], T]) -> None:
        self._read, self.__doc__ = read, read.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        return self if instance is None else self._read(instance)  # type: ignore[return-value]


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
