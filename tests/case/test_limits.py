"""Whatever is beyond a limit is refused by name, before it is allocated or computed."""

import re
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, write_case

import rpm_hpc as rh
from rpm_hpc import limits
from rpm_hpc.case.case import Case
from rpm_hpc.case.document import read_document
from rpm_hpc.cli.main import main
from rpm_hpc.microstructure.generators import generate, generator_of, packings


def test_the_manual_states_every_limit():
    page = (ROOT / "docs" / "limits.md").read_text()
    stated = {name: most for most, name in re.findall(r"\| ([^|]*) \| `([A-Z_]+)` \|$", page, re.M)}
    counts = {name: str(limit) for name, limit in vars(limits).items() if isinstance(limit, limits.Limit)}
    sizes = {"LARGEST": f"{limits.LARGEST:g}", "SMALLEST": f"{limits.SMALLEST:g}"}
    packed = {"PACKED_FRACTION": f"{limits.PACKED_FRACTION[3]} in 3D, {limits.PACKED_FRACTION[2]} in 2D"}
    assert stated == counts | sizes | packed


@pytest.mark.parametrize(
    ("shape", "keys", "words"),
    [
        ([10**10, 2], {"kind": "laminate"}, "voxels along one axis"),
        ([10**6] * 3, {"kind": "laminate"}, "1e.18 voxels"),
        ([8] * 3, {"kind": "voronoi", "count": 10**9}, "generated objects"),
        ([8] * 3, {"kind": "gyroid", "fraction": 0.3, "cells": 10**30}, "generated objects"),
        ([8] * 3, {"kind": "spheres", "count": 10**90, "fraction": 0.1}, "generated objects"),
        ([8] * 3, {"kind": "spheres", "radius": 1e-90, "fraction": 0.1}, "generated objects"),
        ([8] * 3, {"kind": "fibres", "count": 5 * 10**6, "fraction": 0.1}, "without overlap"),
        ([8] * 3, {"kind": "spheres", "count": 10**6, "radius": 0.4, "overlap": True}, "over the average point"),
        ([8] * 3, {"kind": "inclusions", "inclusions": [{"radius": 1}] * 1000}, "over the average point"),
        ([8] * 3, {"kind": "spheres", "radius": 1e-200, "fraction": 0.1}, "outside the limits"),
        ([8] * 3, {"kind": "spheres", "count": 2, "radius": 1e300}, "outside the limits"),
        ([8] * 3, {"kind": "inclusions", "inclusions": [{"radius": 1, "label": 2**40}]}, "less than 2147483648"),
    ],
)
def test_a_generator_beyond_a_limit_is_refused_before_it_places_anything(monkeypatch, shape, keys, words):
    monkeypatch.setattr(np.random, "default_rng", None)
    with pytest.raises(rh.InputError, match=words):
        generate(generator_of(keys), shape)


@pytest.mark.parametrize(("shape", "fraction"), [([8] * 3, 0.7), ([8] * 3, 0.635), ([8] * 2, 0.86)])
def test_a_large_packing_above_the_jamming_fraction_is_refused_without_trying(monkeypatch, shape, fraction):
    monkeypatch.setattr(packings, "_pushed_apart", None)
    with pytest.raises(rh.InputError, match="cannot be reached"):
        generate(generator_of({"kind": "spheres", "count": 20_000, "fraction": fraction}), shape)


def test_a_packing_that_jams_between_close_faces_is_given_up_early(monkeypatch):
    sweeps, nearest = [], packings.nearest_image
    monkeypatch.setattr(packings, "nearest_image", lambda *pair: sweeps.append(1) or nearest(*pair))
    with pytest.raises(rh.InputError, match="cannot be reached"):
        generate(generator_of({"kind": "spheres", "count": 1000, "fraction": 0.72}), [100, 100, 16])
    assert 0 < len(sweeps) < packings._MOST_SWEEPS / 20


@pytest.mark.long
@pytest.mark.parametrize(("shape", "fraction"), [([60] * 3, 0.62), ([600] * 2, 0.835)])
def test_a_packing_just_below_jamming_is_not_given_up(shape, fraction):
    image = generate(generator_of({"kind": "spheres", "count": 1000, "fraction": fraction}), shape)
    assert image.array().mean() == pytest.approx(fraction, abs=0.003)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a = " + "[" * 40 + "]" * 40, "levels"),
        ("a = " + "[" * 5000 + "]" * 5000, "levels"),
        ("a = " + "{ a = " * 5000 + "1" + " }" * 5000, "levels"),
        ("a." * 100_000 + "a = 1", "levels"),
        ("[" + '"a".' * 100_000 + "a]", "levels"),
        ("a = " + "9" * 5000, "limit of 1e.100"),
        ("a = 0x" + "f" * 5000, "outside the limits"),
        ("#" * (limits.CASE_BYTES.most + 1), "bytes are over the limit"),
    ],
    ids=["lists", "lists past the stack", "tables", "dotted key", "dotted header", "digits", "hexadecimal", "bytes"],
)
def test_a_case_file_beyond_a_limit_is_refused(folder, text, words):
    (folder / "case.toml").write_text(text)
    with pytest.raises(rh.InputError, match=f"case.toml: .*{words}"):
        rh.run("case.toml")


def test_overrides_have_the_limits_of_a_case_file(folder):
    endless = []
    endless.append(endless)
    for overrides, words in [
        ({"a": endless}, "levels"),
        (["a=" + "[" * 5000], "levels"),
        (["a." * 5000 + "a=1"], "levels"),
        ({"a": [0] * (limits.KEYS.most + 1)}, "keys and list entries"),
        (["phase." + "9" * 5000 + ".young=1"], "pick a table by its number"),
        (["phase.0.young=1e300"], "phase 1.young: .* outside the limits"),
    ]:
        with pytest.raises(rh.InputError, match=words):
            rh.run(write_case(folder), overrides=overrides)


@pytest.mark.parametrize(("key", "limit"), [("phase", limits.PHASES), ("load", limits.LOADS)])
def test_too_many_phases_or_loads_are_refused_before_any_is_read(folder, key, limit):
    with pytest.raises(rh.InputError, match=f"{key}: {limit.most + 1:,} {key}s are over the limit"):
        rh.run(write_case(folder), overrides={key: [{}] * (limit.most + 1)})


def test_a_file_beyond_the_limit_is_refused_unless_it_is_cropped(folder):
    path = write_case(folder)
    np.lib.format.open_memmap("case.npy", "w+", np.uint8, (limits.AXIS_VOXELS.most + 1, 2))  # sparse
    with pytest.raises(rh.InputError, match="10,000,001 voxels along one axis"):
        Case.read(path)
    assert Case.read(path, {"microstructure.crop": [[0, 9], [0, 2]]}).image.shape == (9, 2)


def test_many_keys_are_read_without_comparing_each_with_each(folder):
    # Comparing all pairs would make 1e10 comparisons, which outlasts the tests' timeout.
    (folder / "case.toml").write_text("")
    document, _ = read_document(folder / "case.toml", {"table": {f"K{n}": n for n in range(150_000)}})
    assert document["table"]["k149999"] == 149_999


def test_a_huge_number_in_an_option_is_refused(capsys):
    with pytest.raises(SystemExit):
        main(["check", "particles", "--ranks", "9" * 5000])
    assert "over the limit" in capsys.readouterr().err


CASE = (ROOT / "rpm_hpc" / "examples" / "two_fibres.toml").read_bytes()


@given(st.lists(st.tuples(st.integers(0, len(CASE)), st.integers(0, 9), st.binary(max_size=4)), max_size=4))
def test_a_damaged_case_file_is_read_or_refused(tmp_path_factory, damage):
    content, path = bytearray(CASE), tmp_path_factory.getbasetemp() / "damaged.toml"
    for start, length, new in damage:
        content[start : start + length] = new
    path.write_bytes(content)
    try:
        document, text = read_document(path)
    except rh.InputError:
        assert content != CASE
    else:
        assert list(document) == [key.strip().lower() for key in tomllib.loads(text)]
