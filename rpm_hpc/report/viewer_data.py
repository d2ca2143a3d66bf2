"""What the page's viewer draws: the phases and the fields, thinned to a fixed budget and packed into JSON.

A value becomes one byte. A field that does not fit whole is kept on some slices across each axis.
"""

import base64
import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
from numpy.typing import NDArray

from rpm_hpc.plots.colours import DIVERGING, SEQUENTIAL, SOLID_COLOURS, VOID_COLOUR, ColourRange, phase_colours
from rpm_hpc.plots.sampling import Sample, planes, spread
from rpm_hpc.plots.source import Channel, FieldSource, field_words
from rpm_hpc.report.phase_text import short_name
from rpm_hpc.summary.units import unit_of

#: The page holds at most this many values of all fields together.
FIELD_VALUES = 5_000_000
#: It holds at most this many of one field, or of the phases in 3D.
VOLUME_VALUES = 1_100_000

#: A function that is given the number of finished steps, the number of all steps, and the next one in words.
ReadingProgress = Callable[[int, int, str], None]

# The field that a load opens with gets this many times the values of another.
_LEAD_WEIGHT = 6
_LEAST_SLICES = 5
_MOST_PIXELS = 1024
# The byte of a void, or of a value that is not finite. Those below it span the colour bar.
_BLANK = 255
_NAMED = len(SOLID_COLOURS)


@dataclass(frozen=True, kw_only=True)
class View:
    """The fields of one load or increment.

    Attributes
    ----------
    fields : each field's channels
    lead : the channel that is shown first
    noise : the solver's error, as a share of a field's largest component
    stress_noise : the same in the units of a stress, for a load that leaves none
    """

    title: str
    fields: list[list[Channel]]
    lead: Channel
    noise: float
    stress_noise: float


def viewer_data(source: FieldSource, views: Sequence[View], progress: ReadingProgress) -> dict[str, Any]:
    """The plain data for the scripts in viewer/. Everything in it has three axes; a 2D cell has one voxel along z."""
    steps = 1 + sum(len(channels) for view in views for channels in view.fields)
    progress(0, steps, "the phases")
    others = steps - 1 - len(views)
    lead_values = min(FIELD_VALUES * _LEAD_WEIGHT // max(others + _LEAD_WEIGHT * len(views), 1), VOLUME_VALUES)
    layouts = [_layout(source, lead_values)]
    if others:
        left = FIELD_VALUES - len(views) * sum(sample.phases.size for sample in layouts[0])
        layouts.append(_layout(source, min(left // others, lead_values)))
    loads, done = [], 1
    for view in views:
        packed = []
        for channels in view.fields:
            values = []
            for channel in channels:
                progress(done, steps, f"{view.title}: {source.label(channel)}")
                values.append([sample.values(channel) for sample in layouts[channel != view.lead]])
                done += 1
            packed += _field(source, view, channels, values)
        loads.append({"title": view.title, "channels": packed})
    shown = planes(source.shape)
    solid = Sample(source, _thinned(source.shape, range(3), VOLUME_VALUES)) if len(shown) > 1 else None
    return {
        "shape": [*source.shape, 1][:3],
        "spacing": [*source.spacing, 1][:3],
        "lengthUnit": unit_of("length", source.units),
        "planes": shown,
        "kinds": _kinds(source),
        "solid": _block(source, solid) if solid else None,
        "layouts": [[_block(source, sample) for sample in layout] for layout in layouts],
        "loads": loads,
        "voidColour": VOID_COLOUR,
        "colourMaps": {
            name: mpl.colormaps[name](np.linspace(0, 1, _BLANK), bytes=True)[:, :3].tolist()
            for name in (DIVERGING, SEQUENTIAL)
        },
    }


def _layout(source: FieldSource, budget: int) -> list[Sample]:
    """One sample that serves every plane, or a stack of slices for each."""
    shape, shown = source.shape, planes(source.shape)
    if len(shown) == 1 or (math.prod(shape) <= budget and max(shape) <= _MOST_PIXELS):
        axes = range(len(shape))
        return [Sample(source, _thinned(shape, axes, budget), axes)]
    stacks = []
    for plane in shown:
        picks = _thinned(shape, plane, budget // (len(shown) * _LEAST_SLICES))
        normal = 3 - sum(plane)
        count = budget // (len(shown) * len(picks[plane[0]]) * len(picks[plane[1]]))
        # An odd number includes the middle slice.
        picks[normal] = spread(shape[normal], min(count - 1 + count % 2, _MOST_PIXELS - 1))
        stacks.append(Sample(source, picks, plane))
    return stacks


def _thinned(shape: Sequence[int], axes: Sequence[int], budget: int) -> list[NDArray]:
    """Evenly spread indices along each axis, at most ``budget`` voxels over the ``axes`` that count."""
    counts = [min(length, _MOST_PIXELS) for length in shape]
    while math.prod(counts[axis] for axis in axes) > max(budget, 1):
        longest = max(counts[axis] for axis in axes)
        counts = [min(count, longest - 1) for count in counts]
    return [spread(length, count) for length, count in zip(shape, counts)]


def _field(
    source: FieldSource, view: View, channels: list[Channel], values: list[list[NDArray]]
) -> list[dict[str, Any]]:
    """Pack the channels of one field. A component that is mere noise beside the others is drawn as zero."""
    largest = max(float(np.max(abs(part), where=np.isfinite(part), initial=0)) for parts in values for part in parts)
    is_stress = channels[0].name in (source.physics.dual.name, *source.physics.derived)
    noise = max(view.noise * largest, view.stress_noise if is_stress else 0.0)
    packed = []
    for channel, parts in zip(channels, values):
        limits = ColourRange.of(parts, noise)
        packed.append(
            {
                "field": field_words(channel.name),
                "component": channel.component or "",
                "label": source.label(channel),
                "lead": channel == view.lead,
                "low": limits.low,
                "high": limits.high,
                "colourMap": limits.colour_map,
                "blocks": [_packed(_levels(part, limits)) for part in parts],
            }
        )
    return packed


def _levels(values: NDArray, limits: ColourRange) -> NDArray:
    shares = (np.clip(values, limits.low, limits.high) - limits.low) / (limits.high - limits.low)
    return np.where(np.isfinite(values), np.rint(shares * (_BLANK - 1)), _BLANK)


def _kinds(source: FieldSource) -> list[dict[str, Any]]:
    """The legend: the first phases, then all other solids, all other voids, and the voxels whose scale is 0."""
    phases, others = source.phases[:_NAMED], source.phases[_NAMED:]
    kinds = [
        {"name": short_name(phase), "colour": colour, "void": phase.void, "fraction": phase.fraction}
        for phase, colour in zip(phases, phase_colours(phases))
    ]
    lumps = [("other solids", "#888888", False), ("other voids", VOID_COLOUR, True)] if others else []
    for name, colour, void in lumps:
        fraction = sum(phase.fraction for phase in others if phase.void == void)
        kinds.append({"name": name, "colour": colour, "void": void, "fraction": fraction})
    if "scale" in source.maps:
        kinds.append({"name": "scale 0", "colour": VOID_COLOUR, "void": True, "fraction": 0.0})
    return kinds


def _block(source: FieldSource, sample: Sample) -> dict[str, Any]:
    """Each voxel's kind and, in a kind that has several grains or phases, a shade from 1 up that tells them apart."""
    void = np.array([phase.void for phase in source.phases])[sample.phases]
    kinds = np.where(sample.phases < _NAMED, sample.phases, _NAMED + void)
    kinds[sample.void & ~void] = len(_kinds(source)) - 1
    shades = np.zeros(kinds.shape, np.uint8)
    for kind in np.unique(kinds[~sample.void]):
        grains = sample.grains[kinds == kind].astype(np.int64)
        if grains.min() < grains.max():
            shades[kinds == kind] = 1 + grains % 251
    picks = [*(indices.tolist() for indices in sample.picks), [0]][:3]
    return {"picks": picks, "kinds": _packed(kinds), "shades": _packed(shades)}


def _packed(levels: NDArray) -> str:
    """Bytes with x fastest, each as its difference from the one before, which compresses better."""
    flat = levels.astype(np.uint8).ravel(order="F")
    return base64.b64encode(zlib.compress(np.diff(flat, prepend=np.uint8(0)).tobytes(), 4)).decode()
