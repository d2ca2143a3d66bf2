"""The kernel that takes blocks of an array through a workspace and transforms them there.

The loop over blocks is compiled too: each block drives the interpreter out of the processor's caches, which makes a
call from Python between two blocks several times dearer than usual.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.kernel import Array, inlined, strided_kernel
from rpm_hpc.transforms.blocks import copy_block
from rpm_hpc.transforms.lines import OUTER, OUTER_STRIDE, STRIDE, line_transforms

#: The kernel takes this many arrays. A rank's part of a transposed array lies in up to three, beside one other.
ARRAYS = 4


@functools.cache
def block_loop(rare_radices: tuple[int, ...], real: str, lanes: int) -> Callable[..., None]:
    """Compile the loop. It takes :data:`ARRAYS` arrays [component, layer, row, x], and then these arguments:

    routes : [2, 2]; the range of the arrays that are read, and of those that are written. Either range holds a whole
        array, in parts that follow each other along the rows.
    blocks : [block, axis, 2]; where each starts and stops
    rows, flat : the workspace, with the arrays' axes and as [component, flat]
    layout, numbers, weights, scratch, transposed : see :func:`line_transforms`
    """
    transform, copy = line_transforms(rare_radices, lanes), inlined(copy_block)

    def loop(
        one: NDArray,
        two: NDArray,
        three: NDArray,
        four: NDArray,
        routes: NDArray,
        blocks: NDArray,
        rows: NDArray,
        flat: NDArray,
        layout: NDArray,
        numbers: NDArray,
        weights: NDArray,
        scratch: NDArray,
        transposed: NDArray,
    ) -> None:
        used = layout[0, OUTER] * layout[0, OUTER_STRIDE] if layout[0, STRIDE] == 1 else flat.shape[1]
        for block in range(len(blocks)):
            box = blocks[block]
            components = slice(box[0, 0], box[0, 1])
            # The spare rows' rounding would grow with each transform, and spoil the lines paired with them.
            for c in range(len(flat)):
                for spare in range(used, flat.shape[1]):
                    flat[c, spare] = 0
            for writing in range(2):
                if writing:
                    transform(flat, layout, numbers[components], weights[components], scratch, transposed)
                done = 0
                for number in range(routes[writing, 0], routes[writing, 1]):
                    array = (one, two, three, four)[number]
                    outside = array[components, box[1, 0] : box[1, 1], box[2, 0] : box[2, 1], box[3, 0] : box[3, 1]]
                    inside = rows[:, :, done : done + outside.shape[2]]
                    copy(inside if writing else outside, outside if writing else inside)
                    done += outside.shape[2]

    field, table = Array(real, 4, strided=True), Array(np.intp, 2)
    arguments = [*[field] * ARRAYS, table, Array(np.intp, 3), field, Array(real, 2), table]
    arguments += [Array(np.intp, 3), Array(real, 3), Array(real, 1), Array(real, 1)]
    return strided_kernel(loop, repr((rare_radices, lanes)), arguments)
