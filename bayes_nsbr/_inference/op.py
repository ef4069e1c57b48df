"""The compiled pairwise log-likelihood as a PyTensor Op, for PyTensor 2 and 3."""

import hashlib
import itertools
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

from bayes_nsbr._likelihood import fused
from bayes_nsbr._likelihood.fused import value_and_gradient
from bayes_nsbr._likelihood.pairwise import Surface
from bayes_nsbr._likelihood.table import Table

_SERIAL = itertools.count()


def loglik_tensor(surface: Surface, theta: Any) -> Any:
    """The log-likelihood at the tensor `theta`."""
    pooled = Surface(surface.likelihood, surface.labels, pooled=True)
    # Shared variables, as pm.Data would be copied into every trace and constants into the code.
    # nutpie tells them apart by name.
    arrays = [
        pytensor.shared(array, name=f"pairwise_{next(_SERIAL)}", borrow=True)
        for array in (pooled.ends, pooled.distance, *pooled.table)
    ]
    power = pt.constant(surface.likelihood.power, dtype="float64")
    outputs: Any = PairwiseLoglik()(pt.cast(theta, "float64"), power, *arrays)
    return outputs[0] + pt.constant(surface.likelihood.constant, dtype="float64")


def _evaluate(
    theta: Any,
    power: Any,
    ends: Any,
    distance: Any,
    data: Any,
    weight: Any,
    pairs: Any,
    start: Any,
    coefficients: Any,
    built: Any,
) -> tuple[Any, Any]:
    flat = np.ascontiguousarray
    table = Table(
        flat(data), flat(weight), flat(pairs), flat(start), flat(coefficients), flat(built)
    )
    value, gradient = value_and_gradient(
        theta.copy(), flat(ends), flat(distance), power.item(), table, np.bool_(False), np.int64(0)
    )
    return np.asarray(value), gradient


class PairwiseLoglik(Op):
    """Two outputs, the value and its gradient, so that one kernel call serves both."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor_variable(x) for x in inputs], [pt.dscalar(), pt.dvector()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0], outputs[1][0] = _evaluate(*inputs)

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[k == 0] * 2 for k in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if isinstance(cotangents[1].type, DisconnectedType):
            by_theta = cotangents[0] * outputs[1]
        else:
            by_theta = grad_not_implemented(self, 0, inputs[0], "It has first derivatives only.")
        return [by_theta, *(DisconnectedType()() for _ in inputs[1:])]

    L_op: Any = pullback  # its name in PyTensor 2


@register_funcify_default_op_cache_key(PairwiseLoglik)
def _funcify(op: Op, **_: Any) -> tuple[Any, int]:
    """PyTensor's disk cache cannot see the kernel's source, so a hash of it joins the key."""
    sources = [*sorted(Path(fused.__file__).parent.glob("*.py")), Path(__file__)]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    return numba.njit(_evaluate), int(digest[:15], 16)
