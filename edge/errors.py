"""The errors that a user can put right."""


class InputError(ValueError):
    """Bad input or usage. The message names the cause and, where there is one, the file and line."""


class ModelError(InputError):
    """A model file that is missing, damaged, from a later release, or that fails its self-test."""
