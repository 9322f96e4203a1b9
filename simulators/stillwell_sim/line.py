"""What a line does to the frames on it: it takes time, and now and then it spoils one."""

import random
import time
from collections import Counter
from dataclasses import dataclass
from typing import Literal

from stillwell_sim.faults import Echo, Late, delay_of

Protocol = Literal["rtu", "tcp", "sdi12"]

_BITS_PER_CHARACTER = 10
_USB_PERIOD = 0.016
# A Modbus TCP frame has no CRC, so only damage to these first bytes can be known for what it is.
_TCP_CHECKED_BYTES = (0, 2, 3, 6, 7, 8)
_STRAY_BYTES = b"\x00\xff\xfe\xf8\xe0\x80\x01\x03"


@dataclass
class Pacing:
    """Bytes at the line's speed, handed on every 16 ms as by a USB adapter.

    With `holds_frames` the adapter hands on nothing until a frame is whole.
    """

    baud: int
    holds_frames: bool = False

    def __post_init__(self) -> None:
        self._free_at = 0.0

    def packets(self, frame: bytes, now: float) -> list[tuple[float, bytes]]:
        """Each packet, with the time at which it arrives."""
        character_time = _BITS_PER_CHARACTER / self.baud
        size = len(frame) if self.holds_frames else round(_USB_PERIOD / character_time)
        size = max(1, size)
        packets = []
        self._free_at = max(self._free_at, now)
        for start in range(0, len(frame), size):
            packet = frame[start : start + size]
            self._free_at += len(packet) * character_time
            packets.append((self._free_at, packet))
        return packets


@dataclass
class Mischief:
    """Draws what befalls each reply: each figure is a share of them. Replies keep their order.

    The damage is only of kinds that the protocol can detect. `counts` tells what was drawn.
    """

    protocol: Protocol
    seed: int = 0
    damaged: float = 0.0
    late: float = 0.0
    doubled: float = 0.0
    noisy: float = 0.0
    longest_delay: float = 1.0

    def __post_init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._random = random.Random(self.seed)
        self._held_until = 0.0

    def apply(self, frame: bytes) -> list[bytes]:
        if isinstance(frame, Echo):
            return [frame]
        now = time.monotonic()
        self.counts["replies"] += 1
        count = 2 if self._draws("doubled", self.doubled) else 1
        copies = [self._perhaps_damaged(frame) for _ in range(count)]
        # With no CRC, stray bytes that take the place of missing ones could not be detected.
        has_room = self.protocol == "tcp" and any(len(copy) < len(frame) for copy in copies)
        if not has_room:
            copies = [self._perhaps_noisy(copy) for copy in copies]
        frames: list[bytes] = []
        for copy in copies:
            self._held_until = max(self._held_until + 1e-5, now)
            if self._draws("late", self.late):
                self._held_until += self._random.uniform(0, self.longest_delay)
            elif frames:
                self._held_until += self._random.uniform(0, self.longest_delay / 10)
            frames.append(Late.by(self._held_until - now + delay_of(frame), copy))
        return frames

    def _draws(self, name: str, share: float) -> bool:
        is_drawn = self._random.random() < share
        self.counts[name] += is_drawn
        return is_drawn

    def _perhaps_damaged(self, frame: bytes) -> bytes:
        return self._damage(frame) if self._draws("damaged", self.damaged) else frame

    def _perhaps_noisy(self, frame: bytes) -> bytes:
        return self._stray() + frame + self._stray() if self._draws("noisy", self.noisy) else frame

    def _stray(self) -> bytes:
        return bytes(self._random.choices(_STRAY_BYTES, k=self._random.randint(0, 3)))

    def _damage(self, frame: bytes) -> bytes:
        damaged = bytearray(frame)
        place = self._random.randrange(len(frame))
        kind = self._random.choice(("character", "character", "cut", "lost"))
        if kind == "cut":
            return frame[: max(place, 2)]
        if self.protocol == "sdi12":
            damaged[place] = 0  # as a character that fails its parity is read
        elif self.protocol == "tcp":
            damaged[self._random.choice(_TCP_CHECKED_BYTES)] ^= 1 << self._random.randrange(3, 7)
        elif kind == "lost":
            del damaged[place]
        else:
            damaged[place] ^= 1 << self._random.randrange(8)
        return bytes(damaged)
