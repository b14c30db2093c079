"""Write small recordings in the formats of instruments, for the tests to read."""

import struct
from datetime import UTC, datetime
from pathlib import Path

import neo
import numpy as np
import pynwb
import quantities
from neo.rawio import axonrawio

_AXON_BLOCK = 512


def write_neo(path, sweeps):
    """Write Neo's MATLAB format. Each sweep is a list of (name, unit, values, dt, start)."""
    block = neo.Block()
    for channels in sweeps:
        segment = neo.Segment()
        block.segments.append(segment)
        for name, unit, values, dt, start in channels:
            clock = dict(sampling_period=dt * quantities.s, t_start=start * quantities.s)
            segment.analogsignals.append(neo.AnalogSignal(1.0 * values, unit, name=name, **clock))
    neo.io.NeoMatlabIO(path).write_block(block)


def new_nwb_file(electrode_count=1):
    """Return an empty NWB file and its electrodes."""
    file = pynwb.NWBFile("a test", "test", datetime(2020, 1, 1, tzinfo=UTC))
    device = file.create_device(name="amplifier")
    electrodes = [
        file.create_icephys_electrode(name=f"pipette{k}", description="", device=device)
        for k in range(electrode_count)
    ]
    return file, electrodes


def save_nwb(path, file):
    with pynwb.NWBHDF5IO(path, "w") as io:
        io.write(file)


def axon_epoch(kind, level, duration, level_step=0, period=0, width=0):
    """Return an epoch of `kind` 1 (a step), 2 (a ramp) or 3 (a train). Times are in samples."""
    return dict(
        nEpochType=kind,
        fEpochInitLevel=level,
        fEpochLevelInc=level_step,
        lEpochInitDuration=duration,
        lEpochPulsePeriod=period,
        lEpochPulseWidth=width,
    )


def write_abf(path, voltages, dt, starts, epochs=(), **output_fields):
    """Write an Axon Binary File of version 2, with one voltage and a command of current.

    `voltages` is [sweep, sample], and `starts` holds each sweep's start in seconds.
    """
    sweep_count, sample_count = np.shape(voltages)
    protocol = dict(
        nOperationMode=5, fADCSequenceInterval=dt * 1e6, lNumSamplesPerEpisode=sample_count
    )
    output = dict(
        lDACChannelNameIndex=3,
        lDACChannelUnitsIndex=4,
        nWaveformEnable=int(bool(epochs)),
        nWaveformSource=1,
    )
    sections = {
        "ProtocolSection": [_pack(axonrawio.protocolInfoDescription, protocol)],
        "ADCSection": [
            _pack(axonrawio.ADCInfoDescription, dict(lADCChannelNameIndex=1, lADCUnitsIndex=2))
        ],
        "DACSection": [_pack(axonrawio.DACInfoDescription, output | output_fields)],
        "EpochPerDACSection": [
            _pack(axonrawio.EpochInfoPerDACDescription, epoch | dict(nEpochNum=number))
            for number, epoch in enumerate(epochs)
        ],
        "StringsSection": [b"\0\0IN 0\0mV\0Cmd 0\0pA\0"],
        "SynchArraySection": [struct.pack("<ii", round(t / dt), sample_count) for t in starts],
        "DataSection": [np.asarray(voltages, "<f4").tobytes()],
    }
    contents = bytearray(_AXON_BLOCK)
    struct.pack_into("<4s4bIII", contents, 0, b"ABF2", 0, 0, 6, 2, 512, sweep_count, 20200101)
    struct.pack_into("<H", contents, 30, 1)  # The samples are floats.
    for name, entries in sections.items():
        if entries:
            place = 76 + 16 * axonrawio.sectionNames.index(name)
            block = len(contents) // _AXON_BLOCK
            struct.pack_into("<IIq", contents, place, block, len(entries[0]), len(entries))
            contents += b"".join(entries)
            contents += bytes(-len(contents) % _AXON_BLOCK)
    Path(path).write_bytes(contents)


def _pack(layout, fields):
    """Return a record of an Axon header, with zeros for the fields that are not given."""
    return b"".join(
        struct.pack(f"<{code}", fields[key]) if key in fields else bytes(struct.calcsize(code))
        for key, code in layout
    )
