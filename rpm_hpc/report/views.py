"""Chooses the loads or increments, and their fields, that the page's viewer offers."""

import numpy as np

from rpm_hpc.plots.source import Channel
from rpm_hpc.report.load_text import LoadText, load_title
from rpm_hpc.report.path_text import increment_title, stress_error
from rpm_hpc.report.result_source import ResultSource
from rpm_hpc.report.viewer_data import View

_MOST_VIEWS = 8
_MOST_FIELDS = 12
_MOST_COMPONENTS = 9
# The error in one voxel is about this many times the relative residual.
_VOXEL_ERROR = 10


def choose_views(source: ResultSource) -> tuple[list[View], list[str]]:
    """Return the views, and sentences on what they leave out."""
    result, summary = source.result, source.result.typed_summary
    stored = len(summary.loads) if summary.increments is None else len(result.outputs)
    if not (result.fields and stored):
        return [], ["This result has no fields; output.fields in the case chooses them."]
    components = {name: result.components(name) for name in result.fields[:_MOST_FIELDS]}
    if summary.increments is None:
        kind, views = "loads", [_view(source, components, load, None) for load in range(min(stored, _MOST_VIEWS))]
    else:
        chosen = np.unique(np.linspace(0, stored - 1, _MOST_VIEWS).round().astype(int))
        kind, views = "increments", [_view(source, components, 0, result.outputs[index]) for index in chosen[::-1]]
    left_out = [f"The fields of {len(views)} of the {stored} {kind} are here."] if stored > len(views) else []
    if len(result.fields) > _MOST_FIELDS or max(map(len, components.values())) > _MOST_COMPONENTS:
        left_out.append(f"At most {_MOST_FIELDS} fields are here, with {_MOST_COMPONENTS} components each.")
    return views, left_out


def _view(source: ResultSource, components: dict[str, list[str]], load: int, increment: int | None) -> View:
    summary, physics = source.result.typed_summary, source.physics
    if increment is None:
        text = LoadText(summary, summary.loads[load])
        title, residual, stress_noise = load_title(summary, load), text.relative_error, text.least_stress_error
    else:
        title, residual, stress_noise = increment_title(summary, increment), summary.tolerance, stress_error(summary)
    fields = [
        [Channel(name, load, component or None, increment) for component in names[:_MOST_COMPONENTS] or [""]]
        for name, names in components.items()
    ]
    name = next(key for key in ("von_mises", physics.dual.name, physics.primal.name, *components) if key in components)
    lead = Channel(name, load, source.main_component(name, load), increment)
    noise = min(_VOXEL_ERROR * residual, 1e-3)
    return View(title=title, fields=fields, lead=lead, noise=noise, stress_noise=stress_noise)
