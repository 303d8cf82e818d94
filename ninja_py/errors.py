"""The failures that a user can mend. Each message gives the place, the cause and the remedy."""


class NinjaError(Exception):
    """Base of every expected failure."""


class InputError(NinjaError):
    """The input cannot be read, or would give a wrong tree."""


class OptionError(NinjaError):
    """An option has a bad value, or does not go with the others."""


class ResourceError(NinjaError):
    """The job needs more memory or disk than it may have."""


class WorkdirError(NinjaError):
    """The work directory is in use, damaged, or belongs to another job."""


class StaleWork(WorkdirError):
    """Saved work cannot serve this job. Its message ends with the advice to delete it."""


class ChangedRows(InputError, StaleWork):
    """A matrix on disk no longer has the sums that it had, in this run or an earlier one."""


class AuditError(NinjaError):
    """A brute-force check found a join that is not a minimum."""


class Interrupted(NinjaError):
    """The job stopped because it was asked to."""


class SchedulerError(NinjaError):
    """Slurm is missing, or refused a job."""


class NinjaWarning(UserWarning):
    """There is a result, but it may mislead."""


def input_changed(name: str) -> StaleWork:
    return StaleWork(
        f"{name}: the input has changed since the saved work was done; "
        "restore it, or delete the work directory to start again"
    )
