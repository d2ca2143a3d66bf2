"""PNG and the like: always one 2D image, in grey levels, palette indices or colours."""

import numpy as np
import PIL.Image
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers import storage
from rpm_hpc.microstructure.readers.source import Source

_GREY_PALETTES = {"1": {0: 0, 1: 0xFFFFFF}, "L": storage.GREYS, "LA": storage.GREYS}


def read(source: Source) -> Image:
    with PIL.Image.open(source.path) as picture:
        mode, shape = picture.mode, picture.size[::-1]
        if getattr(picture, "n_frames", 1) > 1:
            raise InputError(f"{source.path} is an animation; save one frame, or a folder of slices")
        palette = _GREY_PALETTES.get(mode)
        if mode in ("P", "PA"):
            entries = np.array(picture.getpalette(), np.uint8).reshape(-1, 3)
            palette = dict(enumerate(storage.colours(entries).tolist()))
    coloured = palette is None and not mode.startswith(("I", "F"))

    def load() -> NDArray:
        with PIL.Image.open(source.path) as picture:
            values = np.asarray(picture.convert("RGB") if coloured else picture)
        if coloured:
            return storage.colours(values)
        # A bilevel picture's booleans hold the byte 255.
        return values.view(np.uint8) > 0 if mode == "1" else np.atleast_3d(values)[..., 0]

    return storage.whole(source.path, shape, load, axes="yx", palette=palette, coloured=coloured)
