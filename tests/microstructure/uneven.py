"""Blocks as a boundary leaves them."""

from rpm_hpc.parallel.decomposition import Decomposition, box_shape


class ShortOfALayer(Decomposition):
    """The blocks of a grid one voxel longer each way, less that layer: they are uneven, and the last may be empty."""

    def __init__(self, comm, shape, layout):
        super().__init__(comm, [length + 1 for length in shape], layout)
        self.shape, self.extent = shape, (1, *shape[::-1])[-3:]
        self.block = tuple(slice(min(run.start, n), min(run.stop, n)) for run, n in zip(self.block, self.extent))
        self.local_shape = box_shape(self.block)
