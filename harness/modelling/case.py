"""Load a case file, bundled or the user's own, and check the parameters given for it."""

import contextlib
import hashlib
import inspect
import math
import re
import sys
import traceback
import types
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI  # noqa: F401  (loads libmpi before a case file imports DOLFINx)

from harness.errors import InputError, choose
from harness.modelling.catalogue import bundled
from harness.modelling.model import Model

type Value = bool | int | float | str


def _number(name: str, value: Any, whole: bool) -> int | float:
    text = str(value).strip().replace("−", "-")
    if re.fullmatch(r"[-+]?[\d.]*,[\d,.]+([eE][-+]?\d+)?", text):
        raise InputError(
            f"{name}={text}: write a decimal point and no comma, as in {name}=1.5. "
            "To run several values, use a study file."
        )
    try:
        number = float(text)
    except ValueError:
        raise InputError(f"{name} must be a number, not {value!r}") from None
    if not math.isfinite(number):
        raise InputError(f"{name} must be finite, not {text}")
    if whole and not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {text}")
    return int(number) if whole else number


def _convert(parameter: inspect.Parameter, value: Any) -> Value:
    name, default, annotation = parameter.name, parameter.default, parameter.annotation
    if typing.get_origin(annotation) is typing.Literal:
        options = {str(option): option for option in typing.get_args(annotation)}
        return options[choose(f"{name} value", str(value).removesuffix(".0"), options)]
    if isinstance(default, bool):
        return choose(f"{name} value", str(value), ("true", "false", "1", "0")) in ("true", "1")
    if isinstance(default, str):
        return str(value)
    return _number(name, value, whole=isinstance(default, int) and annotation is not float)


class Case:
    """A file with `build(grid, name=default, ...)`, and optionally `CELLS` and `DEGREE`."""

    def __init__(self, name: str | Path) -> None:
        self.is_bundled = not (
            isinstance(name, Path) or name.lower().endswith(".py") or "/" in name
        )
        if self.is_bundled:
            self.name = choose("case", str(name).replace("_", "-"), bundled())
            self.path = bundled()[self.name]
        else:
            self.path = Path(name)
            self.name = self.path.stem
            if not self.path.is_file():
                raise InputError(f"there is no case file {self.path}")
            sys.path.append(str(self.path.resolve().parent))  # for modules beside it
        self._line: int | None = None
        with self.blame():
            source = self.path.read_bytes()
            self.sha256 = hashlib.sha256(source).hexdigest()
            if source[:2] in (b"\xff\xfe", b"\xfe\xff"):
                source = source.decode("utf-16").encode()
            self._module = types.ModuleType(f"harness_case_{self.sha256[:12]}")
            self._module.__file__ = str(self.path)
            sys.modules[self._module.__name__] = self._module
            exec(compile(source, str(self.path), "exec"), self._module.__dict__)
        build = getattr(self._module, "build", None)
        if not inspect.isfunction(build):
            raise InputError(
                f"{self.path} defines no function build(grid); see `python -m harness new`"
            )
        self._line = build.__code__.co_firstlineno
        with self.blame():
            self._parameters = dict(
                list(inspect.signature(build, eval_str=True).parameters.items())[1:]
            )
            for key, parameter in self._parameters.items():
                if not isinstance(parameter.default, bool | int | float | str):
                    raise TypeError(
                        f"the parameter {key} needs a number or a string as its default"
                    )

    @contextlib.contextmanager
    def blame(self) -> Iterator[None]:
        """Report whatever goes wrong in a user's file with its name and line."""
        try:
            yield
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == str(self.path)]
            if isinstance(error, SyntaxError) and error.filename == str(self.path):
                lines.append(error.lineno)
            ours = isinstance(error, InputError)
            if self.is_bundled or str(error).startswith(f"{self.path}:") or (ours and not lines):
                raise
            self._raise(error, lines[-1] if lines else self._line)
        except BaseException as error:
            # UFL's ArityMismatch and ComplexComparisonError do not derive from Exception.
            if not type(error).__module__.startswith("ufl"):
                raise
            self._raise(error, self._line)

    def _raise(self, error: BaseException, line: int | None) -> typing.NoReturn:
        cause = error.msg if isinstance(error, SyntaxError) else " ".join(str(error).split())[:400]
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{self.path}:{line or 1}: {kind}{cause}") from error

    @property
    def description(self) -> str:
        """The docstring of the file, which states the equations."""
        return inspect.cleandoc(self._module.__doc__ or "")

    @property
    def names(self) -> list[str]:
        return list(self._parameters)

    def parameters(self, given: Mapping[str, Any]) -> dict[str, Value]:
        """All parameters: those given, as text or values, and the defaults of the rest."""
        values = {name: parameter.default for name, parameter in self._parameters.items()}
        for typed, value in given.items():
            name = choose(f"parameter of {self.name}", typed, self._parameters)
            values[name] = _convert(self._parameters[name], value)
        return values

    def default(self, setting: str, parameters: Mapping[str, Value], otherwise: int) -> int:
        """`CELLS` or `DEGREE`: a number, or a table by the parameter `dim`."""
        value = getattr(self._module, setting, otherwise)
        return value.get(parameters.get("dim"), otherwise) if isinstance(value, dict) else value

    def build(self, grid: Any, parameters: Mapping[str, Value]) -> Model:
        with self.blame():
            model = self._module.build(grid, **parameters)
            if not isinstance(model, Model):
                raise TypeError(f"build() must return a harness.Model, not {type(model).__name__}")
        self._line = model.line
        if grid.file is not None and not grid.made:
            raise InputError(
                f"{self.name} makes its own mesh; to take --mesh, it must call grid.domain"
            )
        return model
