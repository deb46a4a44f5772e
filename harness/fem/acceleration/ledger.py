"""Count and time each form's assemblies, and decide who does the next one.

Building a form costs time that only later calls repay, and nobody knows whether they will come.
So it is built when that risk is covered by a small share of the time that the program has run,
plus all that the kernels have saved so far. Each rank decides for itself.
"""

import sys
import time
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from dolfinx import fem

from harness.fem.compiled_forms import source_of

if TYPE_CHECKING:
    from harness.assembly.forms import FormAssembler

_SHARE = 0.03  # of the program's time, which may be risked
_IMPORT_SECONDS, _LOAD_SECONDS = 0.03, 0.004  # to import our modules, and to load one artefact
_SET_UP_CALLS = 1.5  # the first call on the kernels takes this many calls longer than DOLFINx's
_FIRST_REVIEW = 8  # calls on the kernels, before they are compared with DOLFINx again
_SHORT = 2e-4  # seconds; a call this short is cheap to time again, and its first time was unfair
_KERNELS = f"{__package__}.kernels"


@dataclass
class FormReport:
    """What has happened to one form. Forms that differ only in their Functions share a report.

    Attributes:
        name: What it is, and where the program compiled it.
        calls: Its assemblies and liftings.
        kernel_calls: Those that ran on our kernels.
        seconds: The time of all calls, with `set_up` but without `compile`.
        set_up: Seconds to load the kernels, and for the first call, which lays out their data.
        compile: Seconds to compile the kernels. Zero with a full cache.
        fallback: Why DOLFINx did the last call; None if our kernels did.
    """

    name: str
    calls: int = 0
    kernel_calls: int = 0
    seconds: float = 0.0
    set_up: float = 0.0
    compile: float = 0.0
    fallback: str | None = None


@dataclass
class _Race:
    """One use of one form (its assembly, or its lifting), by DOLFINx and by the kernels."""

    theirs: float | None = None  # seconds of DOLFINx's quickest call
    started: bool = False
    ours: list[float] = field(default_factory=list)  # seconds of each call since the last review
    review_after: int = _FIRST_REVIEW
    lost: bool = False


@dataclass
class _Account:
    report: FormReport
    races: dict[str, _Race] = field(default_factory=dict)
    assembler: "FormAssembler | None" = None
    refusal: str | None = None


class Ledger:
    def __init__(self, when: str) -> None:
        self._when, self._saved = when, 0.0
        self.reports: dict[object, FormReport] = {}
        self._accounts: weakref.WeakKeyDictionary[fem.Form, _Account] = weakref.WeakKeyDictionary()

    def close(self) -> None:
        """Free the kernels' data."""
        self._accounts.clear()

    def _open(self, form: fem.Form) -> _Account:
        source, kind = source_of(form), "matrix" if form.rank == 2 else "vector"
        name = f"{kind} {source.description}" if source else kind
        key = (name, source.form.signature()) if source else (name, id(form.ufcx_form))
        account = self._accounts[form] = _Account(self.reports.setdefault(key, FormReport(name)))
        if self._when == "never":
            account.refusal = "only measuring"
        elif source is None:
            account.refusal = "its UFL is not known; call accelerate() before fem.form"
        return account

    def _why_not(self, account: _Account, race: _Race) -> str | None:
        if account.refusal or race.lost:
            return account.refusal or "DOLFINx is as quick on this form"
        if self._when == "always":
            return None
        if race.started:
            due = len(race.ours) >= race.review_after
            return "it is timed again now and then" if due else None
        if race.theirs is None:
            return "it has been assembled only once"
        risk = _SET_UP_CALLS * race.theirs + _LOAD_SECONDS * (account.assembler is None)
        risk += _IMPORT_SECONDS * (_KERNELS not in sys.modules)
        covered = risk <= _SHARE * time.process_time() + self._saved
        return None if covered else "its set-up would not have paid yet"

    def _build(self, form: fem.Form, account: _Account) -> float:
        """Returns the seconds of compiling."""
        from harness.fem.acceleration.kernels import assembler_of

        try:
            account.assembler, seconds = assembler_of(form, collective=self._when == "always")
        except Exception as error:  # whatever it is, DOLFINx can still assemble the form
            account.refusal, seconds = " ".join(str(error).split()) or repr(error), 0.0
        account.report.compile += seconds
        return seconds

    def _review(self, race: _Race) -> None:
        """Give a form back if the kernels do not gain on it, as on a mesh of a few cells."""
        race.lost = race.theirs is not None and sorted(race.ours)[len(race.ours) // 2] > race.theirs
        race.ours, race.review_after = [], 2 * race.review_after

    def assemble(
        self,
        form: fem.Form,
        use: str,
        by_dolfinx: Callable[[], object],
        by_kernels: "Callable[[FormAssembler], None]",
        obstacle: str | None = None,
    ) -> None:
        """Do one call in one of the two ways. An `obstacle` is a reason against the kernels."""
        start = time.perf_counter()
        account = self._accounts.get(form) or self._open(form)
        report, race = account.report, account.races.get(use)
        if race is None:
            race = account.races[use] = _Race()
        reason = obstacle or self._why_not(account, race)
        if reason is None and account.assembler is None:
            start += self._build(form, account)
            reason = account.refusal
        if reason is None and account.assembler is not None:
            try:
                by_kernels(account.assembler)
            except (ValueError, RuntimeError, MemoryError) as error:
                # Only set-up raises these, and it comes before anything is written.
                if race.started:
                    raise
                reason = account.refusal = str(error) or repr(error)
        if reason is not None:
            by_dolfinx()
        seconds = time.perf_counter() - start
        report.calls, report.seconds = report.calls + 1, report.seconds + seconds

        if reason is None:
            report.kernel_calls, report.fallback = report.kernel_calls + 1, None
            self._saved += (race.theirs or seconds) - seconds
            if not race.started:
                report.set_up, race.started = report.set_up + seconds, True
            elif self._when != "always":
                race.ours.append(seconds)
                if len(race.ours) >= race.review_after and (race.theirs or 0.0) > _SHORT:
                    self._review(race)
        elif obstacle is None and len(race.ours) >= race.review_after:
            race.theirs = min(race.theirs or seconds, seconds)
            self._review(race)
        else:
            if obstacle is None:
                race.theirs = min(race.theirs or seconds, seconds)
            if (
                obstacle
                or not any(each.started and not each.lost for each in account.races.values())
                or account.refusal
            ):
                report.fallback = reason
