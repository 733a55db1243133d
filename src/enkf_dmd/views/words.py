"""Numbers in sentences."""


def count_of(count: int, noun: str) -> str:
    """Such as "1 sensor" and "2,000 sensors"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
