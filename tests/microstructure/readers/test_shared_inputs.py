"""The files in ../shared/inputs that are about images, against the values that come with them."""

import json

import numpy as np
import pytest

import rpm_hpc as rh

#: What each refusal must say, where the reader refuses.
REFUSALS = {
    "ome_two_images": "several images; set microstructure.dataset",
    "imagej_channels": "several channels; set microstructure.dataset",
    "vti_truncated": "is truncated.*copy or export it again",
}


def test_every_case_of_an_image_gives_its_expected_grid_spacing_and_fraction(shared, tmp_path, subtests):
    expectations = json.loads((shared / "inputs" / "expected.json").read_text())
    # Those with a diagonal are about orientations.
    images = {name: entry for name, entry in expectations.items() if not {"diagonal", "init"} & set(entry)}
    assert set(REFUSALS) < set(images)
    for name, expected in images.items():
        with subtests.test(name):
            check(shared / "inputs" / name / "case.toml", expected, REFUSALS.get(name), tmp_path / f"{name}.h5")


def check(case, expected, refusal, output):
    if refusal is not None:
        assert expected["or"] == "refusal"
        with pytest.raises(rh.InputError, match=refusal):
            rh.run(case, output=output)
        return
    summary = rh.run(case, output=output).summary
    assert summary["converged"]
    if "grid" in expected:
        assert summary["grid"] == expected["grid"]
        assert summary["phases"][-1]["fraction"] == pytest.approx(expected["fraction"])
    if "aspect" in expected:
        assert np.divide(summary["spacing"], summary["spacing"][0]) == pytest.approx(expected["aspect"])
    if "note" in expected:
        assert any("slices are missing" in note for note in summary["notes"])
