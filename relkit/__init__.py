"""Fast estimates of very small failure probabilities, with error bars that hold."""

import lazy_loader as _lazy_loader

# Loading the kernels at once refuses an unbuilt checkout here, and lets a later fork be noticed.
from relkit import _resources, errors  # noqa: F401

__version__ = "0.1.0.dev0"

# The public names stand in __init__.pyi, and each loads on first use.
__getattr__, _, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
