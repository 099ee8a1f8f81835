"""The error that means the input is at fault, not the program."""


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy, for a user."""
