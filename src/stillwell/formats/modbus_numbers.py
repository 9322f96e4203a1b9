"""Manuals number Modbus registers from 30001 and 40001, where the wire counts each table from 0."""

from typing import NamedTuple

_NUMBERS = {"input": range(30001, 40000), "holding": range(40001, 50000)}


class OnTheWire(NamedTuple):
    """What a manual's number stands for."""

    function: str
    register: int

    @property
    def as_keys(self) -> str:
        return f'register = {self.register} and function = "{self.function}"'


def as_manual_number(number: int) -> OnTheWire | None:
    """None if no manual would number a register so."""
    for function, numbers in _NUMBERS.items():
        if number in numbers:
            return OnTheWire(function, number - numbers.start)
    return None
