"""The tree of objects in an R file."""

import sys
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RData, RObject, RObjectInfo, RObjectType
from rdata.parser._ascii import ParserASCII
from rdata.parser._parser import Parser
from rdata.parser._xdr import ParserXDR

from bayes_nsbr._errors import InputError
from bayes_nsbr._files import limits

# Type codes from R's serialize.c.
_RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 24, 248, 250, 252
_NULL = RObject(RObjectInfo(RObjectType.NILVALUE, False, False, False, 0, 0), None, None)
_DEPTH = 5000  # The parser goes one call deeper for each object in a workspace.


class _WorkspaceParser(Parser):
    """Reads as NULL the types that rdata refuses. They hold no data, but workspaces have them."""

    _put_back: int | None = None

    def parse_int(self) -> int:
        number, self._put_back = self._put_back, None
        return super().parse_int() if number is None else number

    def _skip_bytes(self, count: int) -> None:
        self.parse_string(count)

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> RObject:
        references = [] if reference_list is None else reference_list
        if info_int is None:
            flags = self.parse_int()
            if flags & 255 == _RAW:
                self._skip_bytes(self.parse_int())
                if flags & 512:  # It has attributes.
                    self.parse_R_object(references)
            elif flags == _PACKAGE:
                self.parse_int()
                for _ in range(self.parse_int()):
                    self.parse_R_object(references)
                references.append(_NULL)
            if flags & 255 in (_RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND):
                return replace(_NULL)
            self._put_back = flags
        elif info_int == 0:  # A constant in byte code, which is written like any other object.
            return self.parse_R_object(references, bytecode_rep_list)
        return super().parse_R_object(references, bytecode_rep_list, info_int)


class _BinaryParser(_WorkspaceParser, ParserXDR):
    """R's usual form."""


class _NativeParser(_BinaryParser):
    """The form of `serialize(xdr = FALSE)`, from a little-endian machine, as nearly all are."""

    def _parse_array_values(self, dtype: Any, length: int) -> Any:
        return super()._parse_array_values(dtype, length).byteswap()


class _TextParser(_WorkspaceParser, ParserASCII):
    """The form of `save(ascii = TRUE)`."""

    def _skip_bytes(self, count: int) -> None:
        for _ in range(count):
            if not self._readline():
                raise ValueError("it ends early")


_PARSERS: dict[bytes, Any] = {b"X": _BinaryParser, b"B": _NativeParser, b"A": _TextParser}


def _constructors() -> dict[bytes, Any]:
    """R stores a:b by its ends. rdata expands it at any length, and cuts it short if it falls."""
    total = 0

    def sequence(kind: RObjectType, state: RObject) -> tuple[RObjectInfo, Any]:
        nonlocal total
        size, start, step = state.value
        if (total := total + size) > limits.TIME_STEPS:
            raise ValueError(f"its sequences such as 1:n have over {limits.TIME_STEPS:,} numbers")
        values = start + step * np.arange(size)
        info = replace(_NULL.info, type=kind)
        return info, values.astype(np.int32) if kind == RObjectType.INT else values

    return {
        **DEFAULT_ALTREP_MAP,
        b"compact_intseq": partial(sequence, RObjectType.INT),
        b"compact_realseq": partial(sequence, RObjectType.REAL),
    }


def parse(content: bytes, source: str) -> RData:
    """The objects in the unpacked `content` of an .RData or .rds file."""
    # A workspace starts with a line such as RDX3. The next line is one letter, for the form.
    start = content.find(b"\n") + 1 if content.startswith(b"RD") else 0
    body = memoryview(content)[content.find(b"\n", start) + 1 :]
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, _DEPTH))
    try:
        parser = _PARSERS[content[start : start + 1]](
            body, expand_altrep=True, altrep_constructor_dict=_constructors()
        )
        parsed = parser.parse_all()
        parser.check_complete()
        return parsed
    except Exception as error:  # The parser has no error type of its own.
        raise InputError(
            f"{source} cannot be read as R data: {error}. If it is complete, load it in R and "
            "save only the values and the sites, as in save(rain, sites, file = 'data.RData')."
        ) from error
    finally:
        sys.setrecursionlimit(limit)
