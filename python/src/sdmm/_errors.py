"""How a request or a job fails, and how a product falls short."""

from collections.abc import Iterable
from typing import Any


class Error(Exception):
    """The coordinator refused a request, or could not be reached.

    Attributes:
        code: A stable name for the kind of error, such as `accuracy_unreachable`.
        detail: The cause, and what to do about it.
        status: The HTTP status of the refusal, if there was one.
        suggestions: With `accuracy_unreachable`, changes to the options, each of which is enough.
    """

    def __init__(
        self, code: str, detail: str, status: int | None = None, suggestions: Iterable[dict[str, Any]] = ()
    ) -> None:
        super().__init__(code, detail)
        self.code = code
        self.detail = detail
        self.status = status
        self.suggestions = list(suggestions)

    def __str__(self) -> str:
        return f"{self.detail} ({self.code})"


class JobFailed(Error):
    """The job ended without a product. The code is that of its failure, or `cancelled`."""


class AccuracyWarning(RuntimeWarning):
    """The product is returned, but may be less accurate than was wanted.

    Attributes:
        code: `doubtful_entries`, `inexact_integers` or `relative_error`.
    """

    def __init__(self, *args: object, code: str = "relative_error") -> None:
        super().__init__(*args)
        self.code = code


class ComputedLocallyWarning(UserWarning):
    """The answer is right, but the workers did not compute it."""

    code = "computed_locally"
