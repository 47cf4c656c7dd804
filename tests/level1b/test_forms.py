"""Every form in which archives deliver a data set gives what the plain file gives."""

import bz2
import gzip
import io
import tarfile
import zipfile
from datetime import datetime

import fsspec
import numpy as np
import pygac
import pytest
from satpy import Scene, find_files_and_readers
from satpy.readers.core.remote import FSFile
from support import (
    EVERYTHING,
    KLM,
    POD,
    READER,
    assert_same,
    assert_true,
    both_families,
    computed,
    load,
    patched,
    recording,
    saved,
)

from satpy_avhrr_pathfinder import Level1bError, Level1bWarning, open_scene
from satpy_avhrr_pathfinder.simulation import Form, encode, write
from satpy_avhrr_pathfinder.simulation.writer import data_set_name

kinds = pytest.mark.parametrize("kind", ["GAC", "LAC"])


def by_name(files, **arguments):
    scene = Scene(files, reader=READER, **arguments)
    scene.load(EVERYTHING, calibration="pathfinder")
    return computed(scene)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("archive_header", [False, True])
@pytest.mark.parametrize(
    ("platform", "kind", "start"),
    [
        ("NOAA-7", "GAC", None),
        ("NOAA-12", "GAC", "1993-06-01T10:00"),
        ("NOAA-14", "LAC", None),
        ("NOAA-11", "HRPT", None),
        ("NOAA-16", "GAC", None),
        ("NOAA-19", "LAC", None),
        ("Metop-B", "FRAC", None),
    ],
)
def test_pygac_reads_the_simulators_files_as_we_do(platform, kind, start, archive_header, tmp_path):
    """This guards against a mistake that our writer and our reader share."""
    simulated = recording(platform=platform, kind=kind, start=start, lines=20)
    path = write(simulated, tmp_path, Form(archive_header=archive_header))
    peer = pygac.get_reader_class(str(path))(adjust_clock_drift=False, interpolate_coords=False)
    peer.read(str(path))
    ours = load(path, calibration="counts", adjust_clock_drift=False)
    klm = simulated.platform.family == "KLM"
    counts = peer.get_counts()[:, :, [0, 1, 3, 4, 5] if klm else slice(None)]
    np.testing.assert_array_equal(counts, simulated.counts)
    np.testing.assert_array_equal(
        np.dstack([ours[name] for name in ["1", "2", "3b" if klm else "3", "4", "5"]]), counts
    )
    np.testing.assert_array_equal(peer.get_times(), simulated.time)
    np.testing.assert_array_equal(ours["4"]["acq_time"], simulated.time)
    np.testing.assert_allclose(np.dstack(peer.get_lonlat()[::-1]), simulated.anchors_deg, atol=1e-4 if klm else 1 / 255)


@pytest.mark.slow
@both_families
@kinds
@pytest.mark.parametrize(
    "form",
    [
        Form(archive_header=True),
        Form(bits=16),
        Form(bits=16, archive_header=True),
        Form(name_field=b" " * 42),
        Form(name_field=bytes(range(200, 242)), archive_header=True),
        Form(header_records=3),
    ],
    ids=["archive header", "16-bit", "16-bit and header", "blank name", "garbage name", "three headers"],
)
def test_forms_of_the_bytes(family, kind, form, tmp_path):
    simulated = recording(**family, kind=kind, lines=21)  # odd, so that POD GAC ends in a filler
    plain = load(write(simulated, tmp_path))
    assert_true(plain, simulated.truth)
    assert_same(load(saved(tmp_path, encode(simulated, form))), plain)


@both_families
def test_a_name_in_ebcdic(family, tmp_path):
    simulated = recording(**family, lines=21)
    form = Form(name_field=data_set_name(simulated).encode("cp500"), archive_header=True)
    data = load(saved(tmp_path, encode(simulated, form)))
    assert_true(data, simulated.truth)
    assert data["4"].attrs["orbit_number"] == 7060


@pytest.mark.slow
@both_families
@kinds
@pytest.mark.parametrize("archive_header", [False, True])
def test_8_bit_counts_come_back_without_bias(family, kind, archive_header, tmp_path):
    simulated = recording(**family, kind=kind, lines=21)
    path = write(simulated, tmp_path, Form(bits=8, archive_header=archive_header))
    error = load(path, ["4"], "counts")["4"].values - simulated.counts[..., 3]
    assert np.abs(error).max() == 1.5
    assert abs(error.mean()) < 0.05
    assert abs(np.mean(load(path)["4"].values - simulated.truth["4"])) < 0.03


@pytest.mark.slow
@both_families
@kinds
@pytest.mark.parametrize(("bits", "channels"), [(16, (4,)), (16, (1, 2, 4)), (8, (2, 5)), (8, (1, 2, 4, 5))])
def test_channel_subsets(family, kind, bits, channels, tmp_path):
    simulated = recording(**family, kind=kind, lines=21)
    whole = load(write(simulated, tmp_path, Form(bits=bits)))
    subset = load(saved(tmp_path, encode(simulated, Form(bits, channels, archive_header=True))))
    assert_same(subset, {name: whole[name] for name in [*map(str, channels), *EVERYTHING[-3:]]})
    with pytest.raises(Level1bError, match="no archive header says which channels"):
        open_scene(saved(tmp_path, encode(simulated, Form(bits, channels))))


@both_families
@kinds
@pytest.mark.parametrize("full_bits", [10, 16])
@pytest.mark.parametrize(("bits", "channels"), [(16, (4,)), (16, (1, 2, 4)), (8, (2, 5))])
def test_a_subset_whose_header_block_has_the_full_length(family, kind, full_bits, bits, channels, tmp_path):
    """POD guide, 2.1.1."""
    simulated = recording(**family, kind=kind, lines=20)
    subset, full = encode(simulated, Form(bits, channels, archive_header=True)), encode(simulated, Form(full_bits))
    archive_bytes, blocks = (122 if family is POD else 512), (22 if family is POD and kind == "GAC" else 21)
    short_header_end = len(subset) - 20 * (len(subset) - archive_bytes) // blocks
    data = subset[:archive_bytes] + full[: -20 * len(full) // blocks] + subset[short_header_end:]
    counts = load(saved(tmp_path, data), [str(channels[-1])], "counts")[str(channels[-1])]
    np.testing.assert_allclose(counts, simulated.counts[..., channels[-1] - 1], atol=1.5 * (bits == 8))
    np.testing.assert_array_equal(counts["acq_time"], simulated.time)


@pytest.mark.slow
@both_families
def test_a_blank_word_size_is_found_from_the_records(family, tmp_path):
    simulated = recording(**family)
    data = patched(encode(simulated, Form(bits=16, archive_header=True)), 117, b"  ")
    assert_same(load(saved(tmp_path, data)), load(write(simulated, tmp_path)))


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5])
def test_klm_versions_scale_their_coefficients(version, tmp_path):
    simulated = recording(**KLM)
    simulated.thermal[:, 1] = [179.546496, -0.188553, 0.000008]  # from a real line of NOAA-16
    simulated.counts[:, :, 3] = 410
    with pytest.warns(Level1bWarning, match="the telemetry differs"):  # which is that of another instrument
        radiance = load(write(simulated, tmp_path, Form(version=version)), ["4"], "radiance")["4"]
    np.testing.assert_allclose(radiance, 179.546496 - 0.188553 * 410 + 0.000008 * 410**2, rtol=1e-6)


def zipped(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("image.l1b", data)
    return buffer.getvalue()


@pytest.mark.slow
@both_families
@pytest.mark.parametrize(
    ("rename", "pack"),
    [
        (lambda name: f"{name}.gz", gzip.compress),
        (lambda name: f"{name}.bz2", bz2.compress),
        (lambda name: f"{name}.zip", zipped),
        (lambda name: name, gzip.compress),
        (lambda name: f"9304405277.{name}", bytes),
        (lambda name: f"L1234567.{name}.l1b", bytes),
        (str.lower, bytes),
        (lambda name: name.replace("B07", "B107"), bytes),
        (lambda name: "NSS.LHRR.TN.D80003.S1147.E1332.B0630506.GC", bytes),
        (lambda name: "N12_RPRO_AVH_L1B_1P_19960621T110000_19960621T110100_007060/image.l1b", bytes),
    ],
    ids=["gzip", "bzip2", "zip", "hidden gzip", "prefix", "suffix", "lower case", "eight digits", "wrong name", "ESA"],
)
def test_names_and_compression(family, rename, pack, tmp_path):
    simulated = recording(**family, lines=21)
    path = saved(tmp_path / "other", pack(encode(simulated)), rename(data_set_name(simulated)))
    data = by_name([path])
    assert_same(data, load(write(simulated, tmp_path)))
    assert data["4"].attrs["platform_name"] == family["platform"]
    if path.name == "image.l1b":
        assert_same(load(path.parent), data)


@pytest.mark.slow
def test_files_through_fsspec(tmp_path):
    path = write(recording(**KLM), tmp_path)
    packed = saved(tmp_path, gzip.compress(path.read_bytes()), f"{path.name}.gz")
    with tarfile.open(tmp_path / "orbits.tar", "w") as archive:
        archive.add(packed, packed.name)
    memory, members = fsspec.filesystem("memory"), fsspec.filesystem("tar", fo=str(tmp_path / "orbits.tar"))
    memory.pipe(f"/{path.name}", path.read_bytes())
    for file in (
        FSFile(packed.name, fs=members),
        FSFile(fsspec.open(f"tar://{packed.name}::{tmp_path / 'orbits.tar'}", compression="gzip")),
        FSFile(f"/{path.name}", fs=memory),
        FSFile(fsspec.open(str(packed), compression="gzip")),
        FSFile(path),
        f"memory://{path.name}",
    ):
        assert_same(by_name([file]), load(path))
        assert_same(load(file), load(path))


def test_files_are_found_and_filtered_by_time_across_midnight(tmp_path):
    wanted = write(recording(**KLM, start="2010-03-01T23:59:30"), tmp_path)
    write(recording(**KLM, start="2010-03-01T12:00"), tmp_path)
    saved(tmp_path, b"checksum", f"{wanted.name}.md5")
    saved(tmp_path, b"sounder", wanted.name.replace("GHRR", "HIRX"))
    period = {"start_time": datetime(2010, 3, 1, 23, 59, 50), "end_time": datetime(2010, 3, 2, 1)}
    assert find_files_and_readers(base_dir=str(tmp_path), reader=READER, **period) == {READER: [str(wanted)]}
    assert by_name(list(tmp_path.glob("*GHRR*.WI")), filter_parameters=period)["4"].shape == (120, 409)


@pytest.mark.slow
@pytest.mark.parametrize("order", "<>")
def test_aapp_has_the_full_calibration(order, tmp_path):
    simulated = recording(platform="NOAA-17", kind="HRPT", lines=60, lines_3a=(20, 40))
    data = by_name([write(simulated, tmp_path, Form(aapp_order=order))])
    assert_true(data, simulated.truth)
    assert_same(data, load(write(simulated, tmp_path)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("lines_3a", "names"), [((0, 0), ["1", "2", "3b", "4", "5"]), ((0, 20), ["3a"])])
def test_aapp_nominal_values_are_satpys(lines_3a, names, tmp_path):
    simulated = recording(platform="NOAA-19", kind="HRPT", lines=20, lines_3a=lines_3a)
    path = write(simulated, tmp_path, Form(aapp_order="<"))
    peer = Scene([str(path)], reader="avhrr_l1b_aapp")
    peer.load(names)
    for name, ours in load(path, names, "*").items():
        # satpy's reader leaves out the distance of the Sun.
        factor = ours.attrs["sun_earth_distance_correction_factor"] if ours.attrs["units"] == "%" else 1
        np.testing.assert_allclose(ours / factor, peer[name], atol=0.02)


def test_aapp_falls_back_on_its_prelaunch_set_and_says_so(tmp_path):
    path = write(recording(**KLM, kind="HRPT", lines=20), tmp_path, Form(aapp_order="<"))
    records = np.frombuffer(path.read_bytes(), np.uint8).reshape(21, -1).copy()
    records[1:, 48:68] = 0
    channel = load(saved(tmp_path, records.tobytes()), ["1"], "*")["1"]
    np.testing.assert_array_equal(channel, load(path, ["1"], "*")["1"])
    assert "pre-launch" in channel.attrs["pathfinder_fallbacks"]


@pytest.mark.parametrize(
    ("other", "words"), [(POD, "different platforms"), (KLM | {"kind": "LAC"}, "different resolutions")]
)
def test_files_that_cannot_share_a_scene(other, words, tmp_path):
    with pytest.raises(Level1bError, match=words):
        by_name([write(recording(**settings, lines=21), tmp_path) for settings in (KLM, other)])
