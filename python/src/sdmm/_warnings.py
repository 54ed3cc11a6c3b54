"""Gives a product's warnings to the code that asked for it."""

import inspect
import warnings
from collections.abc import Iterable
from typing import TypedDict

from ._errors import AccuracyWarning, ComputedLocallyWarning
from ._transport import log

ACCURACY_CODES = ("doubtful_entries", "inexact_integers", "relative_error")
# SciPy's solvers and pandas' `@` multiply on their caller's behalf.
SKIPPED_PACKAGES = (__package__, "scipy", "pandas")


class ProductWarning(TypedDict):
    """A reason why a product may not be what was wanted."""

    code: str
    detail: str


def distinct(found: Iterable[ProductWarning]) -> list[ProductWarning]:
    pairs = dict.fromkeys((warning["code"], warning["detail"]) for warning in found)
    return [ProductWarning(code=code, detail=detail) for code, detail in pairs]


def warn_caller(found: Iterable[ProductWarning]) -> None:
    """Warns once for each code, since every job of a stack may have its own detail. Unknown codes are only logged."""
    details: dict[str, list[str]] = {}
    for warning in found:
        details.setdefault(warning["code"], []).append(warning["detail"])
    for code, (first, *others) in details.items():
        message = f"{first} (and {len(others)} more of this kind)" if others else first
        if code in ACCURACY_CODES:
            warnings.warn(AccuracyWarning(message, code=code), stacklevel=callers_stack_level())
        elif code == ComputedLocallyWarning.code:
            warnings.warn(ComputedLocallyWarning(message), stacklevel=callers_stack_level())
        else:
            log.warning("%s (%s)", message, code)


def callers_stack_level() -> int:
    """The `stacklevel` of the nearest frame outside the skipped packages, for the function that calls this."""
    level = 0
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in SKIPPED_PACKAGES:
        level += 1
        frame = frame.f_back
    return level
