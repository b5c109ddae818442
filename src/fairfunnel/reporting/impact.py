"""`impact`: the table of each group's rates, with its findings in words."""

import pandas as pd

from ..audits.evaluation import selected_by
from ..audits.impact import impact_tables
from ..errors import check_number, warns_once
from ..estimation.estimates import Estimator
from ..funnel import Funnel
from ..logs.records import read_records
from ..policy import Policy
from .findings import findings


@warns_once
def impact(
    log: pd.DataFrame,
    funnel: Funnel,
    policy: Policy | None = None,
    *,
    by: str | None = None,
    confidence: float = 0.9,
) -> pd.DataFrame:
    """Each group's rate and impact ratio, at each stage and overall. It needs no outcome.

    Args:
        log: The funnel's record.
        funnel: The funnel that the log records.
        policy: With one, the table holds estimates of what it would do, and has no test.
        by: A column, such as the year or the job. The table is repeated for each of its levels.
        confidence: How often each interval should hold the truth.

    Returns:
        A row for each ``attribute`` (each group column, then their intersection), ``group`` and
        ``stage`` (``"1"`` to ``"T"``, and ``"overall"``). ``reached``, ``passed`` and ``rate``
        leave out the undecided. ``ratio``, with ``low`` and ``high``, is the rate over that of the
        highest group that has at least 2% of applicants. ``p_value`` is Fisher's exact test against
        that group, two-sided, and ``p_adjusted`` multiplies it by the number of pairs of groups in
        the whole table. ``shortfall`` is how many more would have passed at that group's rate.
        ``(missing)`` is counted, and has no ratio. Where the funnel has an outcome and features,
        ``qualified_rate`` is the share of the group's qualified who were selected, with
        ``qualified_low`` and ``qualified_high``.

        ``attrs["findings"]`` has the table in sentences, as the command prints them, and
        ``attrs["reading"]`` says which of the log's values counted as what.

    Example:
        >>> import pandas as pd
        >>> from fairfunnel import Stage
        >>> log = pd.DataFrame({"sex": [*"FM"] * 50, "hired": [1, 1] * 20 + [0, 1] * 5 + [0] * 50})
        >>> impact(log, Funnel([Stage(passed="hired")], group="sex")).ratio.tolist()
        [0.8, 0.8, 1.0, 1.0]
    """
    check_number("confidence", confidence, 0, 1, strict=True)
    records, estimates = read_records(log, funnel, policy), None
    if policy is not None or funnel.shows_the_qualified:
        estimator = Estimator.of(records)
        records, estimates = estimator.log, (estimator, selected_by(estimator, policy))
    tables = impact_tables(records, estimates, by, confidence)
    table = tables[-1]
    sentences = findings(tables[0], records.funnel, *tables[1:])
    table.attrs = {"findings": sentences, "reading": records.source.account}
    return table
