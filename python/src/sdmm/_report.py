"""What the coordinator says about a product, in a job or in the headers of a synchronous answer."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

from ._warnings import ProductWarning, distinct


class Report(NamedTuple):
    measured_error: float | None = None
    relative_error: float | None = None
    notes: Sequence[str] = ()
    warnings: Sequence[ProductWarning] = ()

    @classmethod
    def of_job(cls, status: Mapping[str, Any]) -> Self:
        relative_error = status.get("relative_error")
        warnings = list(status.get("warnings", ()))
        # An older coordinator gives the figure without the warning.
        is_warned = any(warning["code"] == "relative_error" for warning in warnings)
        if not is_warned and relative_error and relative_error > status["plan"]["max_error"]:
            warnings.append(cancellation_warning(relative_error, status["plan"]))
        return cls(status["measured_error"], relative_error, status["notes"], warnings)

    @classmethod
    def of_headers(cls, headers: Mapping[str, str]) -> Self:
        """Raises `ValueError` if they are malformed. An older coordinator gives only the measured error."""
        measured_error = float(headers.get("Sdmm-Measured-Error", ""))
        if "Sdmm-Report" not in headers:
            return cls(measured_error)
        report = json.loads(headers["Sdmm-Report"])
        try:
            return cls(measured_error, report["relative_error"], list(report["notes"]), distinct(report["warnings"]))
        except (KeyError, TypeError) as error:
            raise ValueError("Sdmm-Report is malformed") from error


def cancellation_warning(relative_error: float, plan: Mapping[str, Any]) -> ProductWarning:
    remedy = "; a larger leakage would make it smaller" if plan["leakage"] > 0 else ""
    detail = (
        f"the product's terms cancel, so its error is about {relative_error:.1e} of its own size, above max_error "
        f"{plan['max_error']:g}{remedy}"
    )
    return ProductWarning(code="relative_error", detail=detail)
