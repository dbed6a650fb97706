"""The errors that are meant to be read by a person."""

import traceback
from pathlib import Path


class HubError(Exception):
    """Something cannot be done; the message names the cause and is safe to show and to log."""


class NotFound(HubError):
    pass


def describe(error: BaseException) -> str:
    """An error for the log. A stray exception's message may quote a document, so only its place is given."""
    if isinstance(error, HubError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    frames = traceback.extract_tb(error.__traceback__)[-4:]
    places = " < ".join(f"{Path(frame.filename).name}:{frame.lineno}" for frame in reversed(frames))
    return f"{type(error).__name__} at {places}" if places else type(error).__name__
