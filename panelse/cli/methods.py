from typing import TYPE_CHECKING, Any

from panelse.cli.flags import takes
from panelse.cli.output import deliver

if TYPE_CHECKING:
    from panelse.report.report import Report


@takes()
def methods(**flags: Any) -> None:
    """List the methods that --se takes, and what each is robust to."""

    def job() -> "Report":
        from panelse.studies.robustness import list_methods

        return list_methods()

    deliver(job, flags)
