"""One file for each public method."""

from relkit import _aliases

_aliases.install(__name__)
