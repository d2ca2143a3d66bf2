"""DREAM.3D's formats 7 and 8: an array of an image geometry, by default its feature ids."""

import dataclasses
import re

import h5py
import numpy as np

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers.attributes import text_of
from rpm_hpc.microstructure.readers.formats.arrays import hdf5
from rpm_hpc.microstructure.readers.source import Source

_FEATURE_IDS = ("featureids", "grainids", "cellfeatureids")


def read(source: Source) -> Image:
    with hdf5.opened(source.path) as file:
        labels = cell_array(source, file)
        geometry = labels.parent.parent
        spacing = geometry.attrs.get("_SPACING", geometry.get("_SIMPL_GEOMETRY/SPACING"))
        if spacing is None:
            _refuse_other_geometries(source, geometry)
        edges = None if spacing is None else tuple(np.ravel(spacing).astype(float).tolist()[::-1])
        image = hdf5.dataset_image(source.path, labels.name, labels, "zyx", spacing=edges)
        masks = [name for name in labels.parent if array_key(name) in ("mask", "goodvoxels")]
        notes = [f"{source.path.name} has no spacing, so 1 is used; else set spacing"] if spacing is None else []
        if masks and not is_feature_ids(labels.name) and array_key(labels.name) != array_key(masks[0]):
            notes.append(f"the array {masks[0]} of {source.path.name} is not applied to the labels")
    return image.noted(*notes)


def cell_array(source: Source, file: h5py.File) -> h5py.Dataset:
    """The array that ``dataset`` names, or else the feature ids. ``dataset`` may also name their geometry."""
    root = file.get("DataStructure", file.get("DataContainers"))
    if root is None:
        raise InputError(f"{source.path} has neither DataContainers nor DataStructure; save it in format 7 or 8")
    shapes = {name: shape for name, shape in hdf5.numeric_shapes(root).items() if shape[3:] == (1,) or len(shape) == 3}
    group = f"/{(source.dataset or '').strip('/').lower()}/"
    if below := {name: shape for name, shape in shapes.items() if group in name.lower()}:
        shapes, source = below, dataclasses.replace(source, dataset=None)
    feature_ids = {name: shape for name, shape in shapes.items() if is_feature_ids(name)}
    return file[source.choose(feature_ids if feature_ids and source.dataset is None else shapes)]


def array_key(name: str) -> str:
    """An array's own name, in one spelling for "Feature Ids", "FeatureIds" and "feature_ids"."""
    return re.sub(r"[ _]", "", name.rsplit("/")[-1].lower())


def is_feature_ids(name: str) -> bool:
    return array_key(name) in _FEATURE_IDS


def _refuse_other_geometries(source: Source, geometry: h5py.Group) -> None:
    attributes = geometry.get("_SIMPL_GEOMETRY", geometry).attrs
    kind = text_of(attributes.get("GeometryTypeName", attributes.get("ObjectType", "")))
    if "rect" in kind.lower():
        raise InputError(
            f"{source.path}: {geometry.name} is a rectilinear grid, whose voxels differ in size; resample it to an "
            "image geometry in DREAM.3D"
        )
