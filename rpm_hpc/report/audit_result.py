"""What ``rpm_hpc.audit`` returns."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from rpm_hpc.errors import Error
from rpm_hpc.report.audit_text import describe_audit
from rpm_hpc.storage.partial import write_whole
from rpm_hpc.summary.audit import STAMP, Audit
from rpm_hpc.summary.plain import plain

if TYPE_CHECKING:
    from rpm_hpc.plots.picture import Picture


class AuditResult:
    """The ranges that an audit found. It prints as the table of ``rpm-hpc audit``.

    Attributes
    ----------
    summary : the plain data of ``rpm-hpc audit --json``
    typed_summary : the same as typed values
    """

    def __init__(self, audit: Audit) -> None:
        self.typed_summary = audit
        self.summary: dict[str, Any] = plain(audit)

    def chart(self) -> Picture:
        """The ranges, as a matplotlib figure."""
        from rpm_hpc.report.audit_chart import draw_audit  # only the rank that draws loads matplotlib

        return draw_audit(self.typed_summary)

    def save_chart(self, path: Path) -> None:
        """Write the chart as a PNG picture, with a stamp that lets a later audit replace it."""
        content = self.chart().png(110, metadata={"Software": STAMP})
        try:
            write_whole(Path(path), content)
        except OSError as error:
            raise Error(f"{path} cannot be written ({error.strerror}); choose another with -o") from None

    def __repr__(self) -> str:
        return describe_audit(self.typed_summary)
