import struct
import zlib

import numpy as np
import PIL.Image
import pytest
from formats import LAYER, read_as, refused

from rpm_hpc.microstructure.readers import read_image


def png(path, width, height, bits, rows, colour_type=0):
    def chunk(kind, content):
        return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", zlib.crc32(kind + content))

    header = struct.pack(">IIBBBBB", width, height, bits, colour_type, 0, 0, 0)
    pixels = zlib.compress(b"".join(b"\0" + row for row in rows), 1)
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", pixels) + chunk(b"IEND", b""))
    return path


@pytest.mark.parametrize("top", [2, 100, 255, 4095, 65535])
def test_a_pgms_levels_are_not_stretched(tmp_path, top):
    labels = LAYER.astype(int) * (top // 2)
    header = f" # from a camera\n7 6\n{top}\n".encode()
    (tmp_path / "a.pgm").write_bytes(b"P5" + header + labels.T.astype("u1" if top < 256 else ">u2").tobytes())
    read_as(tmp_path / "a.pgm", labels)
    (tmp_path / "a.pgm").write_bytes(b"P2" + header + " ".join(map(str, labels.T.flat)).encode() + b"\n")
    read_as(tmp_path / "a.pgm", labels)


def test_a_pbms_bits_are_not_inverted(tmp_path):
    bits = np.uint8(LAYER > 0)
    text = "\n".join("".join(map(str, row)) for row in bits.T)
    for content in (b"P4 7 6\n" + np.packbits(bits.T, axis=1).tobytes(), f"P1 7 6\n{text}".encode()):
        (tmp_path / "a.pbm").write_bytes(content)
        assert read_as(tmp_path / "a.pbm", bits, "black as 1").palette == {0: 0xFFFFFF, 1: 0}


def test_a_pgm_of_several_pictures_is_refused(tmp_path):
    (tmp_path / "a.pgm").write_bytes((b"P5 7 6 255\n" + LAYER.T.tobytes()) * 2)
    refused(tmp_path / "a.pgm", "several pictures")


@pytest.mark.parametrize("bits", [2, 4])
def test_a_shallow_pngs_levels_are_not_stretched(tmp_path, bits):
    rows = [np.packbits(np.unpackbits(row[:, None], axis=1)[:, -bits:]).tobytes() for row in LAYER.T]
    read_as(png(tmp_path / "a.png", 7, 6, bits, rows), LAYER)


def test_16_bit_channels_are_not_cut_to_8_in_silence(tmp_path):
    refused(png(tmp_path / "a.png", 1, 1, 16, [b"\0\1\xff\xff"], colour_type=4), "save it without alpha")
    read_as(png(tmp_path / "a.png", 1, 1, 16, [b"\0\1" * 3], colour_type=2), np.zeros((1, 1)), "top 8 bits")


def test_what_changes_a_pictures_look_is_used_or_noted(tmp_path):
    path, picture = tmp_path / "a.png", PIL.Image.fromarray(LAYER.T)
    picture.save(path, dpi=(254, 127))
    assert read_as(path, LAYER).spacing == (1, 2)
    exif = PIL.Image.Exif()
    exif[274] = 6
    picture.save(path, exif=exif)
    read_as(path, LAYER, "orientation 6")
    picture.convert("LA").save(path)
    read_as(path, LAYER, "alpha")
    picture.putpalette([255] * 3 + [128] * 3 + [0] * 3)
    picture.save(path)
    read_as(path, LAYER, "palette of greys.*0 is grey 255")


def test_a_png_of_13500_by_13500_pixels_opens_and_pillows_limit_stays(tmp_path):
    limit = PIL.Image.MAX_IMAGE_PIXELS
    assert read_image(png(tmp_path / "a.png", 13500, 13500, 1, [bytes(1688)] * 13500)).shape == (13500, 13500)
    assert limit == PIL.Image.MAX_IMAGE_PIXELS < 13500**2 / 2
    refused(png(tmp_path / "a.png", 13500, 13500, 8, [bytes(13500)]), "too small to hold")


@pytest.mark.long
def test_a_png_of_13500_by_13500_pixels_is_read(tmp_path):
    rows = [bytes(13500)] * 13499 + [bytes(13499) + b"\7"]
    read_as(png(tmp_path / "a.png", 13500, 13500, 8, rows), np.array([[0, 0], [0, 7]]), crop=[(13498, 13500)] * 2)
