"""Which reader a file needs. To add a format, write its module and add it to ``FORMATS``."""

import importlib
from pathlib import Path
from types import ModuleType

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.readers.source import Source
from rpm_hpc.microstructure.readers.unread import refuse_if_known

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
    "nifti": (".nii", ".nii.gz", ".hdr"),
    "dicom": (".dcm", ".dicom", ".ima"),
    "mrc": (".mrc", ".mrc.gz", ".map", ".map.gz", ".rec", ".ccp4"),
    "zarr_files": (".zarr",),
    "amira": (".am", ".amiramesh", ".labels"),
    "tesr": (".tesr",),
}

#: A folder with one of these files is a Zarr array or group.
ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")

# A stated shape and dtype make files of these formats raw data, as they do files of no known format.
_RAW_ON_REQUEST = ("nifti", "dicom", "mrc", "amira", "tesr")
# The first field of an Analyze or NIfTI header is its length.
_NIFTI_STARTS = [length.to_bytes(4, order) for length in (348, 540) for order in ("little", "big")]


def format_of(source: Source) -> str:
    """The name of the module that reads ``source``."""
    path = source.path
    if path.is_dir() and any((path / mark).is_file() for mark in ZARR_MARKS):
        return "zarr_files"
    if path.is_dir() or (not path.exists() and set("*?[") & set(path.name)):
        return "dicom" if _mostly_dicom(members(path)) else "slices"
    if not path.is_file():
        raise InputError(f"{path} does not exist; check the name (in a case file it is relative to that file)")
    name = _by_ending(path)
    if source.shape and source.dtype and (name is None or name in _RAW_ON_REQUEST or path.suffix.lower() == ".dat"):
        return "raw"
    if name == "raw" and not source.dtype and _has_nifti_header(path):
        return "nifti"
    if name is not None:
        return name
    if is_dicom(path):
        return "dicom"
    refuse_if_known(path)
    known = " ".join(ending for endings in FORMATS.values() for ending in endings)
    raise InputError(f"{path}: unknown format; use one of {known}, or give shape and dtype for raw data")


def library(name: str, path: Path) -> ModuleType:
    """A package of the extra ``formats``, which reading ``path`` needs."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f'{path} needs the package {name}; install the extra with `pip install ".[formats]"`'
        ) from None


def members(path: Path) -> list[Path]:
    """The visible files of a folder or a pattern."""
    found = path.iterdir() if path.is_dir() else path.parent.glob(path.name)
    return sorted(file for file in found if not file.name.startswith(".") and file.is_file())


def is_dicom(path: Path) -> bool:
    """Scanners often give their files no ending, so the content counts too."""
    return path.suffix.lower() in FORMATS["dicom"] or _start(path, 132)[128:] == b"DICM"


def _by_ending(path: Path) -> str | None:
    """The format with the longest ending that fits: .nii.gz before .gz."""
    fitting = [(len(end), name) for name, ends in FORMATS.items() for end in ends if path.name.lower().endswith(end)]
    return max(fitting)[1] if fitting else None


def _mostly_dicom(files: list[Path]) -> bool:
    others = [file for file in files if _by_ending(file) not in ("tiff", "picture")]
    pictures = len(files) - len(others)
    return len(others) > pictures and sum(map(is_dicom, others)) > pictures


def _has_nifti_header(path: Path) -> bool:
    header = path.with_suffix(".HDR" if path.suffix.isupper() else ".hdr")
    return path.suffix.lower() == ".img" and header.is_file() and _start(header, 4) in _NIFTI_STARTS


def _start(path: Path, size: int) -> bytes:
    with path.open("rb") as file:
        return file.read(size)
