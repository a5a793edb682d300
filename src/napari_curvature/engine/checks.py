"""Checks of scalar arguments. Each error names the argument, the value and the mend."""

import math
from collections.abc import Collection
from numbers import Integral, Real

import numpy as np


def check_number(
    name: str, value: object, *, zero: bool = False, at_most: float = math.inf
) -> float:
    """Return `value` as a finite float that is positive, or zero where `zero` allows it."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    number = float(value)
    if not math.isfinite(number) or number < 0 or (number == 0 and not zero) or number > at_most:
        lower = "0 or more" if zero else "above 0"
        upper = f" and at most {at_most:g}" if math.isfinite(at_most) else ""
        raise ValueError(f"{name} must be a finite number {lower}{upper}, got {number:g}.")
    return number


def check_count(name: str, value: object, *, at_least: int = 0) -> int:
    """Return `value` as an int."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, got {value!r}.")
    if int(value) < at_least:
        raise ValueError(f"{name} must be {at_least} or more, got {value}.")
    return int(value)


def check_switch(name: str, value: object) -> bool:
    """Return `value`, which is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value`, which is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}.")
    return value


def check_size(count: int, most: int, what: str, mend: str) -> None:
    """Refuse at once what would run for days or out of memory."""
    if count > most:
        raise ValueError(f"There are {count:,} {what}, and the limit is {most:,}: {mend}.")
