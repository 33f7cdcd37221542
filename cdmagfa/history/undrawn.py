"""Release 1.2.0 did not allow for the matrices of a set that no trial drew."""

from dataclasses import replace

from cdmagfa.engine.work import Work
from cdmagfa.measures.intervals import Trial, undrawn_share

_WARNING = (
    "this stored work may have left some matrices undrawn, and its ber_high and its stop do not "
    "allow for them; run it in a new folder"
)


def ignores_undrawn(work: Work, trial: Trial) -> bool:
    """Whether that release began this job. It must be asked before the job's cut is chosen."""
    if trial.set_size < 2:
        return False
    return not work.choose("allows for undrawn matrices", lambda: work.chosen("cut") is None)


def as_it_was(trial: Trial, trials: int) -> tuple[Trial, list[str]]:
    """The trial that gives such work the intervals of its own tables, and any warning."""
    return replace(trial, set_size=0), [_WARNING] if undrawn_share(trials, trial) else []
