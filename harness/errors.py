"""The errors that the harness raises on purpose. Each message names the cause."""

from collections.abc import Iterable


class InputError(ValueError):
    """An argument, a case or a file is wrong. It is a ValueError, and its message says why.

    The command line prints the message, and exits with 2.
    """


class NotApplicableError(InputError):
    """A method or solver cannot be used on this problem."""


class UnsupportedFormError(NotApplicableError):
    """The form holds a term that cannot be built, which the message names. It is an InputError."""


class SolveError(RuntimeError):
    """`MatrixProblem`, or a solve that an experiment needs, has failed. It is a RuntimeError."""


def choose(kind: str, name: str, known: Iterable[str]) -> str:
    """Return the member of `known` that `name` spells in any letter case, or suggest one."""
    names = list(known)
    if name in names:
        return name
    folded = {each.casefold(): each for each in names}
    typed = str(name).strip().casefold()
    if typed in folded:
        return folded[typed]
    import difflib  # only now, as a program that calls `accelerate` waits for this module

    near = difflib.get_close_matches(typed, folded, n=1, cutoff=0.5)
    hint = f" Did you mean '{folded[near[0]]}'?" if near else ""
    raise InputError(f"unknown {kind} {name!r}.{hint} Known: {', '.join(names) or 'none'}.")
