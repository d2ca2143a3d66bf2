"""The page's viewer: what it is given, and what a browser makes of that when its controls are used."""

import base64
import html
import json
import re
import shutil
import zlib

import numpy as np
import pytest
from support import ROOT, TWO_PHASES, execute, long, random_labels, require, write_case

import rpm_hpc as rh
from rpm_hpc.cli import report
from rpm_hpc.cli.main import main
from rpm_hpc.report import viewer_data
from rpm_hpc.report.html import write_report

AWKWARD = r"</script><script>alert(1)</script> $\\oops$"
TWO_LOADS = "[[load]]\nstrain = { xx = 0.01 }\n[[load]]\nstrain = { xy = 0.01 }\n"
UNSMOOTHED = '[solver]\ndiscretization = "hex8s"\n'

# Uses the controls as a reader would, and leaves what it saw in the page.
DRIVER = """<script>
const seen = { errors: [], steps: [] };
addEventListener("error", (event) => seen.errors.push(event.message));
const pixels = (canvas) => canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
const digest = (canvas) => pixels(canvas).reduce((sum, byte) => (sum * 31 + byte) % 1000003, 0);
async function use(control, property, value) {
  control[property] = value;
  for (const kind of ["input", "change"]) control.dispatchEvent(new Event(kind));
  await slicesDrawn;
}
function look() {
  const canvas = document.querySelector("#slices canvas");
  const box = canvas.getBoundingClientRect();
  const [across, up] = [1.5 / data.shape[0], 1 - 2.5 / data.shape[1]];
  canvas.dispatchEvent(
    new PointerEvent("pointermove", { clientX: box.left + across * box.width, clientY: box.top + up * box.height }));
  const colour = [...canvas.getContext("2d").getImageData(across * canvas.width, up * canvas.height, 1, 1).data];
  const words = Object.fromEntries(["readout", "label", "ticks"].map((id) => [id, byId(id).innerText]));
  seen.steps.push({ ...words, colour, digest: digest(canvas) });
}
onload = async () => {
  try {
    await viewerReady;
    look();
    STEPS
    const solid = document.querySelector("#solid canvas");
    if (solid) {
      const covered = () => pixels(solid).filter((byte, at) => at % 4 === 3 && byte).length;
      const before = digest(solid);
      solid.dispatchEvent(new PointerEvent("pointerdown", { clientX: 10 }));
      dispatchEvent(new PointerEvent("pointermove", { clientX: 50 }));
      dispatchEvent(new PointerEvent("pointerup"));
      seen.turned = digest(solid) !== before;
      seen.covered = [covered()];
      for (const box of document.querySelectorAll("#solid input:checked")) await use(box, "checked", false);
      seen.covered.push(covered());
    }
  } catch (error) {
    seen.errors.push(String(error));
  }
  seen.pictures = [...document.images].map((image) => image.naturalWidth);
  seen.warned = !byId("no-viewer").hidden;
  seen.scripts = document.scripts.length;
  document.body.replaceChildren(element("output", {}, JSON.stringify(seen)));
};
</script>"""


def page_of(result, folder):
    write_report(result, folder / "page.html")
    return (folder / "page.html").read_text()


def data_of(page):
    return json.loads(re.search(r'id="data">(.*?)</script>', page)[1])


def unpacked(text, picks):
    steps = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8)
    return np.cumsum(steps, dtype=np.uint8).reshape([len(indices) for indices in picks], order="F")


def browsed(page, folder, steps=""):
    require("chromium")
    assert not re.search(r"(src|href)=\"(?!data:)|https?:", page)
    (folder / "driven.html").write_text(page + DRIVER.replace("STEPS", steps))
    options = [
        "--headless",
        "--no-sandbox",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--virtual-time-budget=60000",
        f"--user-data-dir={folder}/profile",
    ]
    shown = execute(["chromium", *options, "--dump-dom", (folder / "driven.html").as_uri()]).stdout
    seen = json.loads(html.unescape(re.search("<output>(.*)</output>", shown)[1]))
    assert not seen["errors"] and not seen["warned"] and seen["scripts"] == 3 and min(seen["pictures"]) > 99
    return seen


@pytest.mark.long
def test_a_reader_moves_through_slices_fields_and_loads_and_turns_the_solid(folder):
    phases = TWO_PHASES.replace("label = 0", f'label = 0\nname = "{AWKWARD}"')
    result = rh.run(write_case(folder, rest=TWO_LOADS + UNSMOOTHED, phases=phases), overrides={"units.stress": "<b>"})
    steps = """
        await use(document.querySelector("#slices input"), "value", 5); look();
        await use(byId("load"), "selectedIndex", 1); look();
        await use(byId("field"), "value", "strain"); look();
        await use(byId("component"), "value", "yz"); look();
        await use(byId("outlines"), "checked", false); look();
        await use(byId("field"), "value", "phases"); look();
    """
    page = page_of(result, folder)
    seen = browsed(page, folder, steps)
    asked = [(0, "stress xx", 3), (0, "stress xx", 5), (1, "stress xy", 5), (1, "strain xy", 5), (1, "strain yz", 5)]
    for step, (load, words, z) in zip(seen["steps"], asked):
        name, component = words.split()
        field = result.field(name, load, component=component)
        assert step["label"] == words + " (<b>)" * (name == "stress") and f"[1, 2, {z}]" in step["readout"]
        assert float(step["readout"].split()[-1]) == pytest.approx(field[1, 2, z], abs=0.01 * abs(field).max())
    signed, plain, phase = seen["steps"][4:]
    red, _, blue, _ = signed["colour"]
    assert (red > blue) == (field[1, 2, 5] > 0) and "0" in signed["ticks"].split()
    assert plain["digest"] != signed["digest"] and plain["colour"] == signed["colour"]
    colour = data_of(page)["kinds"][result.field("phase")[1, 2, 5]]["colour"]
    assert bytes(phase["colour"][:3]).hex() == colour[1:]
    assert seen["turned"] and seen["covered"][0] > 5 * seen["covered"][1]  # only the box's edges are left


@pytest.mark.long
@pytest.mark.parametrize("name", ["v1", "v2"])
def test_a_browser_shows_an_earlier_tensor_and_a_path_in_2d(folder, name):
    result = rh.open_result(ROOT / "tests" / "fixtures" / f"{name}.result.h5")
    assert browsed(page_of(result, folder), folder)["steps"][0]["label"] == "stress xx"


@pytest.mark.long
def test_a_browser_shows_the_phases_of_a_result_without_fields(folder):
    many = "".join(f"[[phase]]\nlabel = {n}\nyoung = {n + 1}\npoisson = 0.3\n" for n in range(15))
    path = write_case(
        folder,
        random_labels((6, 5, 7), phases=16),
        TWO_LOADS + "[output]\nfields = []",
        many + "[[phase]]\nlabel = 15\nvoid = true",
    )
    page = page_of(rh.run(path), folder)
    assert "Voxel [1, 2, 3]" in browsed(page, folder)["steps"][0]["readout"] and "has no fields" in page


@pytest.mark.parametrize("shape", [(14, 12, 16), long((50, 60)), long((40, 1, 50))])
def test_a_page_keeps_to_its_budget_and_what_it_keeps_is_true(folder, monkeypatch, shape):
    monkeypatch.setattr(viewer_data, "FIELD_VALUES", 30_000)
    monkeypatch.setattr(viewer_data, "VOLUME_VALUES", 1000)
    rest = TWO_LOADS * 13 + UNSMOOTHED + 'tolerance = 1e-2\n[output]\nfields = ["stress"]'
    result = rh.run(write_case(folder, random_labels(shape), rest))
    page = page_of(result, folder)
    data, count = data_of(page), 0
    for index, load in enumerate(data["loads"]):
        for channel in load["channels"]:
            field = np.atleast_3d(result.field("stress", index, component=channel["component"]))
            low, high = channel["low"], channel["high"]
            for text, block in zip(channel["blocks"], data["layouts"][not channel["lead"]], strict=True):
                levels, picked = unpacked(text, block["picks"]), np.ix_(*block["picks"])
                assert abs(low + (high - low) / 254 * levels - field[picked].clip(low, high)).max() < (high - low) / 500
                assert (unpacked(block["kinds"], block["picks"]) == np.atleast_3d(result.field("phase"))[picked]).all()
                count += levels.size
    assert 15_000 < count <= 30_000 and "8 of the 26 loads" in page and "2 more loads" in page


@pytest.mark.long
def test_a_paths_result_without_its_folder_still_gets_a_page(folder):
    result = rh.open_result(shutil.copy(ROOT / "tests" / "fixtures" / "v2.result.h5", folder))
    page = page_of(result, folder)
    assert "<h2>Curve" in page and "keep that folder beside it" in page and not data_of(page)["loads"]


def test_the_destination_is_checked_before_any_field_is_read(folder, monkeypatch, capsys):
    monkeypatch.setattr("rpm_hpc.results.reader.ResultReader.field", None)
    result = str(shutil.copy(ROOT / "tests" / "fixtures" / "v1.result.h5", folder))
    for page, words in (("no/page.html", "cannot be written"), (".", "no HTML page"), (result, "no HTML page")):
        assert main(["report", result, "-o", page]) == 2 and words in capsys.readouterr().err


def test_a_large_report_says_how_far_it_is(folder, monkeypatch, capsys):
    monkeypatch.setattr(report, "_LARGE_VOXELS", 10)
    assert main(["report", str(ROOT / "tests" / "fixtures" / "v2.result.h5"), "-o", "page.html"]) == 0
    printed = capsys.readouterr()
    assert "reading 1 of 5: the phases" in printed.err and printed.out == "page.html\n"
