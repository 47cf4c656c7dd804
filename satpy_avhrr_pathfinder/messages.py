"""Turn errors and file names into one line of text, whatever they hold."""

import re


def without_secrets(text: str) -> str:
    """Return text without the user, the password and the query of any URL in it. A query may be a signature."""
    text = re.sub(r"(?<=://)[^/\s]*@", "", text)
    return re.sub(r"(https?://[^?\n]*)\?[^\s'\"]*", r"\1", text)


def printable(text: object) -> str:
    """Return text with its line breaks, control characters and undecodable bytes written out."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in str(text))


def describe(error: BaseException, path: str = "") -> str:
    """Return the message of an error, with the file that it concerns in front."""
    text = str(error)
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    elif not isinstance(error, ValueError | OSError | ImportError):
        text = f"{type(error).__name__}: {text}"
    return f"{path}: {text}" if path and not text.startswith(path) else text
