"""Lists of names in messages."""

from collections.abc import Iterable


def listed(names: Iterable[object]) -> str:
    texts = [str(name) for name in names]
    return ", ".join(texts[:5]) + (f" and {len(texts) - 5} more" if len(texts) > 5 else "")


def did_you_mean(names: Iterable[str]) -> str:
    choices = " or ".join(names)
    return f"Did you mean {choices}?" if choices else ""
