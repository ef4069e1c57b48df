"""The compiled pairwise log-likelihood as a PyTensor Op, for PyTensor 2 and 3."""

import itertools
from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from bayes_nsbr._likelihood.fused import Rows, value_and_gradient
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._likelihood.table import PairTable
from bayes_nsbr._model.callbacks import address
from bayes_nsbr._model.families.kernels import PAIR_SUM
from bayes_nsbr._model.process import Compiled
from bayes_nsbr._model.variograms.base import PAIRS, SITES, Variogram

_SERIAL = itertools.count()


def loglik_tensor(surface: Surface, theta: Any) -> Any:
    """The log-likelihood at the tensor `theta`."""
    pooled = Surface(surface.likelihood, surface.design, pooled=True)
    process = surface.process
    # Shared variables, as pm.Data would be copied into every trace and constants into the code.
    # nutpie tells them apart by name.
    arrays = [
        pytensor.shared(array, name=f"pairwise_{next(_SERIAL)}", borrow=True)
        for array in (*pooled.compiled[3:], *pooled.rows, *pooled.table[1:])
    ]
    op = PairwiseLoglik(process.variogram, surface.likelihood.observations.pair_sum(process.family))
    outputs: Any = op(pt.cast(theta, "float64"), *arrays)
    return outputs[0] + pt.constant(surface.likelihood.constant, dtype="float64")


class PairwiseLoglik(Op):
    """Two outputs, the value and its gradient, so that one kernel call serves both."""

    __props__ = ("variogram", "pair_sum")

    def __init__(self, variogram: Variogram, pair_sum: Any) -> None:
        self.variogram = variogram
        self.pair_sum = pair_sum

    def evaluator(self) -> Callable[..., tuple[Any, Any]]:
        """The function of the inputs. It holds this process's addresses, so it is never kept."""
        sites, pairs = address(self.variogram._sites, SITES), address(self.variogram._pairs, PAIRS)
        pair_sum = address(self.pair_sum, PAIR_SUM)
        width = self.variogram._width

        # Arguments of exactly the usual types find the kernel in numba's cache.
        flat = np.ascontiguousarray
        whole = cast(Any, np.int64)

        def evaluate(theta: Any, *x: Any) -> tuple[Any, Any]:
            kernels = whole(sites), whole(pairs), whole(width)
            variogram = Compiled(*kernels, flat(x[0]), flat(x[1]), flat(x[2]), flat(x[3]))
            rows = Rows(flat(x[4]), flat(x[5]), flat(x[6]), flat(x[7]), flat(x[8]))
            data = flat(x[9]), flat(x[10]), flat(x[11]), flat(x[12])
            table = PairTable(whole(pair_sum), *data, flat(x[13]), flat(x[14]), flat(x[15]))
            part = (whole(0), len(rows.ends))
            value, gradient = value_and_gradient(
                theta.copy(), variogram, rows, table, np.bool_(False), *part
            )
            return np.asarray(value), gradient

        return evaluate

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor_variable(x) for x in inputs], [pt.dscalar(), pt.dvector()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0], outputs[1][0] = self.evaluator()(*inputs)

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[k == 0] * 2 for k in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if isinstance(cotangents[1].type, DisconnectedType):
            by_theta = cotangents[0] * outputs[1]
        else:
            by_theta = grad_not_implemented(self, 0, inputs[0], "It has first derivatives only.")
        return [by_theta, *(DisconnectedType()() for _ in inputs[1:])]

    L_op: Any = pullback  # its name in PyTensor 2


@numba_funcify.register(PairwiseLoglik)
def _funcify(op: PairwiseLoglik, **_: Any) -> Any:
    """Registered without a cache key, so that PyTensor does not save the addresses."""
    return numba.njit(op.evaluator())
