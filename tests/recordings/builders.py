"""Small files of each format, written from the formats' specifications."""

import struct

import numpy as np

from bci_server.core.channels import Channel
from bci_server.core.markers import Marker
from bci_server.core.signal import Chunk, SignalInfo
from bci_server.recordings import XdfWriter

RATE = 100
NAMES = ("C3", "Cz", "C4")
VALUES = np.random.default_rng(0).integers(-999, 999, (300, 3)).astype(np.float32)
INFO = SignalInfo("amplifier", RATE, tuple(map(Channel, NAMES)))


def brainvision(folder, *, orientation="MULTIPLEXED", dtype="<i2", markers=("Stimulus,S  1,51,1,0",), stem="run"):
    stored = VALUES * 2 if orientation == "MULTIPLEXED" else VALUES.T * 2
    (folder / f"{stem}.eeg").write_bytes(stored.astype(dtype).tobytes())
    entries = "".join(f"Mk{place}={entry}\n" for place, entry in enumerate(markers, 1))
    (folder / f"{stem}.vmrk").write_text(f"[Marker Infos]\n{entries}", "utf-8")
    binary = {"i2": "INT_16", "i4": "INT_32", "f4": "IEEE_FLOAT_32"}[dtype[1:]]
    header = (
        f"Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile={stem}.eeg\n"
        f"MarkerFile={stem}.vmrk\nDataFormat=BINARY\nDataOrientation={orientation}\nNumberOfChannels=3\n"
        f"DataPoints=300\nSamplingInterval=10000.0\n[Binary Infos]\nBinaryFormat={binary}\n"
        f"UseBigEndianOrder={'YES' if dtype[0] == '>' else 'NO'}\n[Channel Infos]\n"
    ) + "".join(f"Ch{place}={name},,0.5,µV\n" for place, name in enumerate(NAMES, 1))
    (folder / f"{stem}.vhdr").write_text(header, "utf-8")
    return folder / f"{stem}.vhdr"


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new), "utf-8")
    return path


def edf(folder, *, starts=(0, 1, 2), status=None, unit="uV", stated=3, per_record=RATE):
    """EDF+ with one annotation, or BDF where `status` gives the Status channel."""
    is_bdf = status is not None
    labels = [*NAMES, "Status" if is_bdf else "EDF Annotations"]
    kind = "24BIT" if is_bdf else "EDF+C" if starts[-1] - starts[0] == 2 else "EDF+D"
    head = [("", 160), ("01.01.2000.00.00", 16), (1280, 8), (kind, 44), (stated, 8), (1, 8), (4, 4)]
    head += [(label, 16) for label in labels]
    for field in ("", 80), (unit, 8), (-1000, 8), (1000, 8), (-2000, 8), (2000, 8), ("", 80), (per_record, 8), ("", 32):
        head += [field] * 4
    content = b"\xffBIOSEMI" if is_bdf else b"0       "
    content += b"".join(str(text).ljust(width).encode("latin-1") for text, width in head)
    for record, start in enumerate(starts):
        rows = slice(record * RATE, (record + 1) * RATE)
        if is_bdf:
            digits = np.vstack([VALUES[rows].T * 2, status[rows]]).astype("<i4", order="C")
            content += digits.view(np.uint8).reshape(-1, 4)[:, :3].tobytes()
        else:
            notes = f"+{start}\x14\x14\0" + (f"+{start + 0.5}\x151\x14Übung\x14\0" if record == 2 else "")
            content += (VALUES[rows].T * 2).astype("<i2").tobytes() + notes.encode().ljust(2 * RATE, b"\0")
    path = folder / ("run.bdf" if is_bdf else "run.edf")
    path.write_bytes(content)
    return path


def bdf(folder):
    return edf(folder, status=np.repeat([0, 1, 1, 0, 2, 0], 50) - 8192000)


def gdf(folder, version="2.20"):
    is_first = version < "2"
    head = bytearray(f"GDF {version}".encode().ljust(256, b"\0"))
    struct.pack_into("<q", head, 184, 1024 if is_first else 4)
    struct.pack_into("<qIII", head, 236, 3, 1, 1, 3)
    if version > "2.20":
        struct.pack_into("<d", head, 244, 1.0)
    units = [b"mV      "] if is_first else [bytes(6), struct.pack("<H", 4274)]
    digital = [struct.pack("<q" if is_first else "<d", value) for value in (-1000, 1000)]
    fields = [bytes(80), *units, struct.pack("<d", -1), struct.pack("<d", 1), *digital, bytes(80)]
    fields += [struct.pack("<I", RATE), struct.pack("<I", 3), bytes(32)]
    head += b"".join(name.encode().ljust(16) for name in NAMES) + b"".join(field * 3 for field in fields)
    data = VALUES.reshape(3, RATE, 3).transpose(0, 2, 1).astype("<i2").tobytes()
    events = struct.pack("<BHBI", 1, RATE, 0, 2) if is_first else struct.pack("<BHBf", 1, 2, 0, RATE)
    (folder / "run.gdf").write_bytes(head + data + events + struct.pack("<2I2H", 51, 201, 769, 770))
    return folder / "run.gdf"


def fif(folder, name="run_raw.fif", repeats=1, **saving):
    import mne

    trigger = np.repeat([0, 5, 0], 100)
    info = mne.create_info([*NAMES, "STI 014"], RATE, ["eeg", "eeg", "eog", "stim"])
    data = np.tile(np.vstack([VALUES.T * 1e-6, trigger]), repeats)
    raw = mne.io.RawArray(data, info, first_samp=700, verbose="error")
    raw.set_annotations(mne.Annotations([0.51], [0], ["left"]))
    raw.save(folder / name, verbose="error", **saving)
    return folder / name


def own_xdf(folder):
    with XdfWriter(folder / "own.xdf", INFO) as writer:
        for start in range(0, 300, 50):
            writer.write_chunk(Chunk(VALUES[start : start + 50], 1000 + np.arange(start, start + 50) / RATE))
            writer.write_marker(Marker(1000 + start / RATE, f"at {start}"))
    return folder / "own.xdf"


def xdf_chunk(tag, stream, content):
    return struct.pack("<BQHI", 8, len(content) + 6, tag, stream) + content


def xdf_stream(key, name, values, stamps, *, rate=RATE, channels=(), kind="EEG", offsets=()):
    """A stream as LabRecorder writes it. A stamp of NaN is left out, and `channels` holds each one's XML."""
    is_text = isinstance(values[0], str)
    stored = "string" if is_text else values.dtype.name.replace("float64", "double64")
    described = "".join(f"<channel>{each}</channel>" for each in channels)
    header = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{1 if is_text else values.shape[1]}"
        f"</channel_count><nominal_srate>{rate}</nominal_srate><channel_format>{stored}</channel_format>"
        f"<desc><channels>{described}</channels></desc></info>"
    )
    content = xdf_chunk(2, key, header.encode())
    rows = [
        (b"\0" if np.isnan(stamp) else struct.pack("<Bd", 8, stamp))
        + (bytes([1, len(value)]) + value.encode() if is_text else value.tobytes())
        for stamp, value in zip(stamps, values, strict=True)
    ]
    for start in range(0, len(rows), 50):
        part = rows[start : start + 50]
        content += xdf_chunk(3, key, bytes([1, len(part)]) + b"".join(part))
    content += b"".join(xdf_chunk(4, key, struct.pack("<dd", *offset)) for offset in offsets)
    return content + xdf_chunk(6, key, b"<info/>")


def xdf_markers(texts, stamps, name="cues", **more):
    return xdf_stream(9, name, texts, stamps, rate=0, kind="Markers", **more)


def xdf(folder, *streams):
    if not streams:
        stamps = np.where(np.arange(300) % 7, np.nan, 50 + np.arange(300) / RATE)
        signal = xdf_stream(1, "amplifier", VALUES, stamps, offsets=[(50, -40), (55, -40)])
        streams = (signal, xdf_markers(["left"], [10.5]))
    (folder / "run.xdf").write_bytes(b"XDF:" + b"".join(streams))
    return folder / "run.xdf"


def muse(folder):
    rows = [
        f"{1500 + row / 256:.3f},{a + 0.5},{b + 0.5},{c + 0.5},{2 if row == 64 else 0}\n"
        for row, (a, b, c) in enumerate(VALUES)
    ]
    (folder / "muse.csv").write_text("timestamps,TP9,AF7,Right AUX,Marker0\n" + "".join(rows))
    return folder / "muse.csv"


def openbci(folder, *, named=True, count=4, tail=", 0.1, 0.2, 0.3", skip=()):
    lines = ["%OpenBCI Raw EEG Data", "%Sample Rate = 250.0 Hz"]
    if named:
        signals = ", ".join(f"EXG Channel {index}" for index in range(count))
        lines.append(f"Sample Index, {signals}, Accel Channel 0, Timestamp, Marker Channel")
    for row in sorted(set(range(300)) - set(skip)):
        values = ", ".join(f"{value + 0.5:.2f}" for value in np.resize(VALUES[row], count))
        rest = f", 0.1, {1.7e9 + row / 250:.4f}, {3.0 if row == 200 else 0.0}" if named else tail
        lines.append(f"{row % 256}, {values}{rest}")
    (folder / "openbci.txt").write_text("\n".join(lines) + "\n")
    return folder / "openbci.txt"


EVERY_FORMAT = (brainvision, edf, bdf, gdf, fif, own_xdf, xdf, muse, openbci)
