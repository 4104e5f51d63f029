"""What can go wrong."""


class InputError(ValueError):
    """Something that the user can mend. The message is one line and names the cause."""


class RunError(RuntimeError):
    """Work that started could not go on. What had finished is kept."""


class ResultWarning(UserWarning):
    """A result is missing, or should not be trusted as it stands."""
