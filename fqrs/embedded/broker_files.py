"""Readies the embedded broker's files after a power cut or a step of the clock."""

import json
import struct
import time
from pathlib import Path
from typing import Final

from fqrs.embedded import salvage, subscription_state
from fqrs_shared.logs import get_logger

log = get_logger(__name__)

# A record of a message block begins with its length, whose top bit is a flag, and ends with a checksum.
_LENGTH: Final = struct.Struct("<I")
_LENGTH_MASK: Final = 2**31 - 1
_CHECKSUM_BYTES: Final = 8
_SHORTEST_RECORD_BYTES: Final = 30


def mend_broker_files(broker_folder: Path, salvage_folder: Path) -> None:
    if not all(map(_is_readable, broker_folder.glob("jetstream/*/streams/$MQTT_msgs/meta.inf"))):
        # The broker would start a new queue, and grant the old subscriptions, which then get nothing.
        copy = salvage.move(salvage_folder, broker_folder / "jetstream")
        log.error(
            "broker_files_lost", copy=str(copy), advice="Have the EHR subscribe, then run `fqrs resend`."
        )
    for stream in broker_folder.glob("jetstream/*/streams/*"):
        blocks = [block for block in stream.glob("msgs/*.blk") if block.stem.isdigit()]
        if blocks:
            last = max(blocks, key=lambda block: int(block.stem))
            # The broker would cut it too, but keep no copy.
            if (sound_bytes := _sound_bytes(last)) < last.stat().st_size:
                salvage.cut_tail(salvage_folder, last, sound_bytes)
        for state in stream.glob("obs/*/o.dat"):
            content = state.read_bytes()
            if content and (mended := subscription_state.mended(content, time.time())) != content:
                copy = salvage.keep(salvage_folder, state, 0, content)
                state.write_bytes(mended)
                log.warning("subscription_rewound", file=str(state), copy=str(copy))


def _is_readable(description: Path) -> bool:
    try:
        json.loads(description.read_bytes())
    except ValueError:
        return False
    return True


def _sound_bytes(block: Path) -> int:
    position = 0
    with block.open("rb") as file:
        while len(head := file.read(_LENGTH.size)) == _LENGTH.size:
            if (length := _LENGTH.unpack(head)[0] & _LENGTH_MASK) < _SHORTEST_RECORD_BYTES:
                break
            file.seek(position + length - _CHECKSUM_BYTES)
            checksum = file.read(_CHECKSUM_BYTES)
            if len(checksum) < _CHECKSUM_BYTES or not any(checksum):
                break
            position += length
    return position
