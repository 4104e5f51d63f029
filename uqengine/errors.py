"""What can go wrong."""

from collections.abc import Sequence


class InputError(ValueError):
    """Something that the user can mend. The message is one line and names the cause.

    Example:
        >>> uq.Octet(thickness=-1)
        Traceback (most recent call last):
        uqengine...Error: thickness: should be greater than 0, not -1
    """


class RunError(RuntimeError):
    """Work that started could not go on. What had finished is kept.

    Example:
        >>> try:
        ...     results = uq.run(study, "rock.zarr")
        ... except uq.RunError as error:
        ...     print("mend this, and run it again:", error)
    """


class ResultWarning(UserWarning):
    """A result is missing, or should not be trusted as it stands.

    Example:
        >>> import warnings
        >>> warnings.simplefilter("error", uq.ResultWarning)  # Stop at the first one.
    """


def listed(names: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def sentence(message: str) -> str:
    """A message, as a warning about a study gives it."""
    return f"{message[0].upper()}{message[1:]}."
