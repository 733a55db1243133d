"""Text on its way to the terminal."""


def printable(text: str) -> str:
    """One line, in which a file's text cannot steer the terminal."""
    return "".join(c if c.isprintable() else " " for c in text)
