"""How tables and sentences refer to a stage."""

from typing import NamedTuple

from funnelbench._messages import printable, quoted

from ..funnel import Funnel
from ..settings import as_words
from ..tables.matching import fold, is_a_no


class StageWords(NamedTuple):
    label: str  # for a table or a chart
    place: str  # as in "loses most ..."
    verb: str  # as in "... less often"


def stage_words(funnel: Funnel) -> dict[str, StageWords]:
    """For each value of the impact table's `stage`."""
    words = {str(t + 1): _of_stage(funnel, t) for t in range(len(funnel.stages))}
    verb = "is selected"
    if no := _has_a_no(funnel, -1):
        verb = f"{no} in the end" if len(words) > 1 else no
    elif len(words) == 1 and funnel.stages[0].name:
        verb = words["1"].verb
    return words | {"overall": StageWords("Overall", "overall", verb)}


def stage_labels(funnel: Funnel) -> dict[str, str]:
    """The same for the labels, without "overall"."""
    return {str(t + 1): _of_stage(funnel, t).label for t in range(len(funnel.stages))}


def _of_stage(funnel: Funnel, t: int) -> StageWords:
    stage, number = funnel.stages[t], f"stage {t + 1}"
    if stage.name or [other.passed for other in funnel.stages].count(stage.passed) == 1:
        name = stage.name or stage.passed
        label, place = f"Stage {t + 1}: {printable(name)}", f"at {number} ({quoted(name)})"
        verb = f"passes {number} ({quoted(name)})"
    else:  # a status says where a pass leads, and not what was decided
        step = _next_step(funnel, t)
        label, place = f"Stage {t + 1} to {printable(step)}", f"from {number} to {quoted(step)}"
        verb = f"gets {place}"
    return StageWords(label, place, _has_a_no(funnel, t) or verb)


def _next_step(funnel: Funnel, t: int) -> str:
    """The first status that passes this stage and no later one."""
    stage, later = funnel.stages[t], funnel.stages[t + 1 :]
    beyond = {
        fold(word) for s in later if s.passed == stage.passed for word in as_words(s.pass_value)
    }
    return str(min(as_words(stage.pass_value), key=lambda word: fold(word) in beyond))


def _has_a_no(funnel: Funnel, t: int) -> str | None:
    """Where a pass is a "no", as to a search or an arrest, "passes" would read backward."""
    column, value = funnel.stages[t].passed, funnel.stages[t].pass_value
    if is_a_no(value) or fold(value).startswith(("no ", "not ")):
        return f"has {quoted(value)} in {quoted(column)}"
    return None
