"""Which reader a file needs. To add a format, write its module and add it to ``FORMATS``."""

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.readers.source import Source

FORMATS = {
    "tiff": (".tif", ".tiff", ".btf", ".tf8"),
    "picture": (".png", ".bmp", ".gif", ".jpg", ".jpeg", ".pgm", ".pbm", ".ppm", ".webp"),
    "raw": (".raw", ".bin", ".vol", ".img", ".gz"),
    "numpy_files": (".npy", ".npz"),
    "matlab": (".mat",),
    "table": (".txt", ".csv", ".tsv", ".dat"),
    "hdf5": (".h5", ".hdf5", ".hdf", ".he5"),
    "legacy_vtk": (".vtk",),
    "vti": (".vti",),
    "nrrd_files": (".nrrd", ".nhdr"),
    "metaimage": (".mha", ".mhd"),
    "dream3d": (".dream3d",),
}


def format_of(source: Source) -> str:
    path = source.path
    if path.is_dir() or (not path.exists() and set("*?[") & set(path.name)):
        return "slices"
    if not path.is_file():
        raise InputError(f"{path} does not exist; check the name (in a case file it is relative to that file)")
    name = next((name for name, endings in FORMATS.items() if path.suffix.lower() in endings), None)
    if source.shape and source.dtype and (name is None or path.suffix.lower() == ".dat"):
        return "raw"
    if name is None:
        known = " ".join(ending for endings in FORMATS.values() for ending in endings)
        raise InputError(f"{path}: unknown format; use one of {known}, or give shape and dtype for raw data")
    return name
