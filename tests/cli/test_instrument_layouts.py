"""Layouts that no sample file has, in the least ND2, LIF and raw files that their libraries accept."""

import struct
from pathlib import Path

import numpy as np
import ome_types
import pytest
import rawpy
import tifffile
from pylibCZIrw import czi

from apps.benchmarks.dng import mosaic
from restore.io.images.formats import format_found

VALUES = np.random.default_rng(0).integers(0, 4000, (2, 3, 2, 10, 12, 3), dtype="uint16")


def scenes_of(cli, name):
    run = cli("denoise", name, "--beta", 0, "--json", "-o", "out.ome.tif")
    assert (run.status, run.errors) == (0, [])
    with tifffile.TiffFile("out.ome.tif") as file:
        ome = ome_types.from_xml(file.ome_metadata, validate=True)
        return [one.asarray() for one in file.series], ome.images, run.records[0]["notes"]


def variant(name, value):
    if isinstance(value, dict):
        return f'<{name} runtype="CLxListVariant">{"".join(map(variant, value, value.values()))}</{name}>'
    kind = {bool: "bool", int: "lx_int32", float: "double", str: "CLxStringW"}[type(value)]
    return f'<{name} runtype="{kind}" value="{str(value).lower() if kind == "bool" else value}"/>'


def write_nd2(values, samples):
    """The axes are time, stage position, Z, Y, X and the components, of which each channel has ``samples``."""
    times, places, depth, height, width, components = values.shape
    points = {
        f"_{at}": {"dPosX": 9.0 * at, "dPosY": 0.0, "dPosZ": 0.0, "dPosName": ""} for at in range(places)
    }
    loop = None
    for kind, said in [
        (4, {"uiCount": depth, "dZStep": 0.5, "dZLow": 0.0, "dZHigh": 0.5 * (depth - 1), "dZHome": 0.0}),
        (2, {"uiCount": places, "Points": points}),
        (1, {"uiCount": times, "dPeriod": 2000.0, "dStart": 0.0, "dDuration": 0.0}),
    ]:
        loop = {"eType": kind, "uLoopPars": said} | ({"ppNextLevelEx": {"_00": loop}} if loop else {})
    planes = {
        f"a{at}": {"sDescription": f"dye {at}", "uiCompCount": samples, "pFluorescentProbe": {"m_sName": ""}}
        for at in range(components // samples)
    }
    layout = {
        "uiWidth": width,
        "uiWidthBytes": 2 * width * components,
        "uiHeight": height,
        "uiComp": components,
    }
    layout |= {"uiBpcInMemory": 16, "uiBpcSignificant": 12, "uiSequenceCount": times * places * depth}
    picture = {
        "dCalibration": 0.25,
        "bCalibrated": True,
        "sPicturePlanes": {"uiCount": len(planes), "sPlaneNew": planes},
    }
    said = {"ImageAttributesLV!": layout, "ImageMetadataLV!": loop, "ImageMetadataSeqLV|0!": picture}
    chunks = {
        name: f'<variant version="1.0">{variant("no_name", one)}</variant>'.encode()
        for name, one in said.items()
    }
    for number, frame in enumerate(values.reshape(-1, height, width, components)):
        chunks[f"ImageDataSeq|{number}!"] = bytes(8) + frame.tobytes()

    def chunk(name, data, room=32):
        return struct.pack("<IIQ", 0x0ABECEDA, room, len(data)) + name.encode().ljust(room, b"\0") + data

    file, index = chunk("ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0")), b""
    for name, data in chunks.items():
        index += name.encode() + struct.pack("<QQ", len(file), len(data))
        file += chunk(name, data, 4072)
    index += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(file))
    Path("a.nd2").write_bytes(file + chunk("ND2 FILEMAP SIGNATURE NAME 0001!", index))


def test_each_stage_position_of_an_nd2_is_an_image(cli):
    write_nd2(VALUES[..., :2], samples=1)
    scenes, images, _ = scenes_of(cli, "a.nd2")
    assert np.array_equal(scenes, VALUES[..., :2].transpose(1, 0, 5, 2, 3, 4))
    pixels = images[2].pixels
    assert (pixels.physical_size_x, pixels.physical_size_z, pixels.time_increment) == (0.25, 0.5, 2)
    assert [channel.name for channel in pixels.channels] == ["dye 0", "dye 1"]


def test_a_colour_nd2_is_red_first(cli):
    write_nd2(VALUES, samples=3)  # Nikon stores blue, green, red.
    assert np.array_equal(scenes_of(cli, "a.nd2")[0], VALUES.swapaxes(0, 1)[..., ::-1])


def test_an_old_nd2_is_not_taken_for_jpeg_2000(cli):
    Path("a.nd2").write_bytes(b"\0\0\0\x0cjP  \r\n\x87\n" + bytes(600))
    assert format_found(Path("a.nd2")).name == "ND2"


def write_lif(*images):
    """Each image is a name, its values, and their axes: M for a mosaic's tiles, and S for blue, green and red."""
    elements, blocks = "", b""
    for number, (name, values, axes) in enumerate(images):
        sizes, strides = (
            dict(zip(axes, each, strict=True)) for each in (values.shape, values.copy().strides)
        )
        apart = "S" if "S" in axes else "C"
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="{3 - at if apart == "S" else 0}" Resolution="16" Min="0" '
            f'Max="1" NameOfMeasuredQuantity="" Unit="" LUTName="Gray" IsLUTInverted="0" BitInc="0" '
            f'BytesInc="{at * strides.get(apart, 0)}"/>'
            for at in range(sizes.get(apart, 1))
        )
        dimensions = "".join(
            f'<DimensionDescription DimID="{code}" NumberOfElements="{sizes[letter]}" Origin="0" Unit="m" '
            f'Length="{(sizes[letter] - 1) * 2e-7}" BytesInc="{strides[letter]}" BitInc="0"/>'
            for letter, code in {"X": 1, "Y": 2, "Z": 3, "M": 10}.items()
            if letter in axes
        )
        data = b"" if name == "aborted" else values.tobytes()
        elements += (
            f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
            f"<Dimensions>{dimensions}</Dimensions></ImageDescription></Image></Data>"
            f'<Memory Size="{len(data)}" MemoryBlockID="{number}"/></Element>'
        )
        blocks += (
            struct.pack("<IIBQBI", 0x70, 16, 0x2A, len(data), 0x2A, 1)
            + str(number).encode("utf-16-le")
            + data
        )
    xml = f'<LMSDataContainerHeader Version="2"><Element Name="a"><Data/><Children>{elements}</Children></Element>'
    text = f"{xml}</LMSDataContainerHeader>".encode("utf-16-le")
    Path("a.lif").write_bytes(struct.pack("<IIBI", 0x70, len(text) + 5, 0x2A, len(text) // 2) + text + blocks)


def test_a_lif_gives_its_tiles_its_colours_and_scenes_of_one_name(cli):
    tiles, colour = VALUES[..., 0], VALUES[0, 0, 0]
    write_lif(
        ("mosaic", tiles, "MZCYX"),
        ("aborted", tiles[0], "ZCYX"),
        ("twice", colour, "YXS"),
        ("twice", colour[..., 0], "YX"),
    )
    scenes, images, notes = scenes_of(cli, "a.lif")
    expected = [*tiles.swapaxes(1, 2), colour[..., ::-1], colour[..., 0]]
    assert [image.name for image in images] == ["mosaic M1", "mosaic M2", "twice", "twice"]
    assert all(map(np.array_equal, scenes, expected))
    assert images[0].pixels.physical_size_z == pytest.approx(0.2)
    assert any("aborted" in note for note in notes)


def test_czi_scenes_may_differ_in_depth_and_channels_in_type_and_need_not_count_from_0(cli):
    stacks = [VALUES[0, :, :, ..., 0] % [[[256]], [[4096]]], VALUES[1, :2, :, ..., 0] % [[[256]], [[4096]]]]
    with czi.create_czi("a.czi", compression_options="zstd0:ExplicitLevel=1") as file:
        for scene, stack in enumerate(stacks):
            for depth, channel in np.ndindex(stack.shape[:2]):
                plane = stack[depth, channel, ..., None].astype(["uint8", "uint16"][channel])
                file.write(plane, (-7, 30 * scene), {"T": 2, "Z": depth + 3, "C": channel}, scene=scene)
    for scene, stack in zip(scenes_of(cli, "a.czi")[0], stacks, strict=True):
        assert np.array_equal(scene, stack.swapaxes(0, 1))


@pytest.mark.parametrize(
    ("name", "maker", "model"),
    [("a.nef", "NIKON CORPORATION", "NIKON D700"), ("a.erf", "SEIKO EPSON CORP.", "R-D1")],
)
def test_a_makers_own_raw_file_is_denoised_on_the_sensor(cli, name, maker, model):
    scene = np.kron([[0.3, 0.9], [0.6, 0.4]], np.ones((64, 64)))[..., None].repeat(3, axis=2)
    pattern = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]
    with tifffile.TiffWriter(name) as file:
        camera = [(271, "s", 0, maker), (272, "s", 0, model), (274, "H", 1, 8)]
        file.write(np.zeros((8, 12, 3), "uint8"), subfiletype=1, subifds=1, extratags=camera, metadata=None)
        file.write(mosaic(scene, 400) // 4, photometric="cfa", extratags=pattern, metadata=None)
    run = cli("denoise", name, "--json")
    assert (run.status, run.errors, "gain" in run.records[0]["chosen"]) == (0, [], True)
    with rawpy.imread(name) as raw:
        plain = raw.postprocess(use_camera_wb=True, output_bps=16)
    restored = tifffile.imread("a_restored.tif")
    assert restored.shape == plain.shape
    assert restored[80:110, 10:50, 1].std() < plain[80:110, 10:50, 1].std() / 2
