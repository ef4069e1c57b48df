"""The tree of objects in an R file."""

import io
import sys
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RData, RObject, RObjectInfo, RObjectType, parse_data
from rdata.parser._xdr import ParserXDR

from bayes_nsbr._errors import InputError
from bayes_nsbr._files import limits

# Type codes from R's serialize.c.
_RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 24, 248, 250, 252
_NULL = RObject(RObjectInfo(RObjectType.NILVALUE, False, False, False, 0, 0), None, None)
_DEPTH = 5000  # The parser goes one call deeper for each object in a workspace.


class _WorkspaceParser(ParserXDR):
    """Reads as NULL the types that rdata refuses. They hold no data, but workspaces have them."""

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> RObject:
        references = [] if reference_list is None else reference_list
        if info_int is None:
            flags = self.parse_int()
            if flags & 255 == _RAW:
                self.file.seek(self.parse_int(), io.SEEK_CUR)
                if flags & 512:  # It has attributes.
                    self.parse_R_object(references)
            elif flags == _PACKAGE:
                self.parse_int()
                for _ in range(self.parse_int()):
                    self.parse_R_object(references)
                references.append(_NULL)
            if flags & 255 in (_RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND):
                return replace(_NULL)
            self.file.seek(-4, io.SEEK_CUR)
        elif info_int == 0:  # A constant in byte code, which is written like any other object.
            return self.parse_R_object(references, bytecode_rep_list)
        return super().parse_R_object(references, bytecode_rep_list, info_int)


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
    is_single = not content.startswith(b"RD")
    body = memoryview(content)[0 if is_single else 5 :]
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, _DEPTH))
    try:
        if body[:2] != b"X\n":
            extension = ".rds" if is_single else ".rda"
            return parse_data(content, altrep_constructor_dict=_constructors(), extension=extension)
        parser = _WorkspaceParser(
            body[2:], expand_altrep=True, altrep_constructor_dict=_constructors()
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
