"""The errors and the warning that uqengine raises."""

from collections.abc import Sequence


class InputError(ValueError):
    """The input is invalid. The message is one line, and names the cause.

    Example:
        >>> uq.Octet(thickness=-1)
        Traceback (most recent call last):
        uqengine...Error: thickness: should be greater than 0, not -1
    """


class RunError(RuntimeError):
    """A computation started but could not continue. The results that had finished are kept.

    Example:
        >>> try:
        ...     results = uq.run(study, "rock.zarr")
        ... except uq.RunError as error:
        ...     print("fix this, and run it again:", error)
    """


class ResultWarning(UserWarning):
    """A result is missing or may be misleading. The message gives the cause and the remedy.

    Example:
        >>> import warnings
        >>> warnings.simplefilter("error", uq.ResultWarning)  # Stop at the first one.
    """


def listed(names: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def sentence(message: str) -> str:
    """A message as a complete sentence, which is the form of a study's warnings."""
    return f"{message[0].upper()}{message[1:]}."
