"""A 4-20 mA loop read through Linux IIO, such as an ADS1115 across a shunt."""

import errno
import glob
import math
import re
import time
from functools import lru_cache
from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from stillwell.drivers.contract import Device, DirectSensor, Reading
from stillwell.drivers.conversion import converter
from stillwell.record import Flag
from stillwell.settings import RelativePath, Resistance

_FAILURE_CURRENT = 21.0
# Such as "be:s12/16>>4": signed, with 12 bits.
_SAMPLE_TYPE = re.compile(r"[bl]e:([su])(\d+)/")
# The kernel calls the ADS1115 "ads1015" too. Only the 12-bit parts have scales this coarse.
_ADS_FAMILY = ("ads1015", "ads1115", "tla2024")
_COARSE_SCALE = 0.25
_TOP_COUNTS = frozenset(2**bits - 1 for bits in range(8, 25))


class IioSensor(DirectSensor):
    """A 4-20 mA loop on a Linux IIO converter, such as an ADS1115 across a shunt."""

    unit: str = Field("mA", pattern="^mA$", description="always mA")
    device: RelativePath = Field(
        Path("/sys/bus/i2c/devices/1-0048/iio:device*"),
        description="the converter's folder; * stands for its number, which can change at boot",
    )
    channel: str = Field(
        "voltage0",
        pattern=r"^(voltage\d+(-voltage\d+)?|current\d+)$",
        description='as in its in_…_raw file: "voltage0", "voltage0-voltage1" or "current0"',
    )
    shunt: Resistance | None = Field(
        None,
        ge=1,
        le=2000,
        description="the resistor across a voltage channel",
        examples=["150 ohm"],
    )
    greatest_count: int = Field(
        32767, ge=255, description="the raw value at which it clips, if the kernel does not say"
    )
    samples: int = Field(4, ge=1, le=64, description="conversions averaged for one reading")

    @model_validator(mode="after")
    def _voltage_has_a_shunt(self) -> Self:
        if self.channel.startswith("voltage") and self.shunt is None:
            raise ValueError(
                'a voltage channel needs its resistor; add it, as in shunt = "150 ohm"'
            )
        return self

    def open(self) -> Device:
        return _Converter(self)


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


class _Converter(Device):
    def __init__(self, sensor: IioSensor) -> None:
        self._sensor = sensor
        self._convert = converter(sensor, "mA")
        self._greatest = lru_cache(maxsize=1)(self._greatest_count)

    def _attribute(self, folder: Path, name: str, default: float | None = None) -> float:
        """The channel's own file, else the one shared by its kind."""
        channel = self._sensor.channel
        for owner in (channel, "".join(c for c in channel if not c.isdigit())):
            if (path := folder / f"in_{owner}_{name}").exists():
                return float(path.read_text())
        if default is None:
            raise FileNotFoundError(errno.ENOENT, f"it has no in_{channel}_{name}")
        return default

    def _greatest_count(self, folder: Path, scale: float) -> int | None:
        """None for a converter that is not known."""
        sensor = self._sensor
        if "greatest_count" in sensor.model_fields_set:
            return sensor.greatest_count
        described = _text(folder / "scan_elements" / f"in_{sensor.channel}_type")
        if sample := _SAMPLE_TYPE.match(described):
            sign_bits = 1 if sample[1] == "s" else 0
            return 2 ** (int(sample[2]) - sign_bits) - 1
        if _text(folder / "name") in _ADS_FAMILY:
            return 2047 if scale >= _COARSE_SCALE else 32767
        return None

    def read(self) -> Reading:
        sensor = self._sensor
        folders = glob.glob(glob.escape(str(sensor.device)).replace("[*]", "*"))  # noqa: PTH207
        if len(folders) != 1:
            found = "more than one folder matches" if folders else "there is no"
            return Reading.failed(
                Flag.NO_REPLY, f"{found} {sensor.device}; check `device` and the overlay"
            )
        folder = Path(folders[0])
        try:
            scale = self._attribute(folder, "scale")
            greatest = self._greatest(folder, scale)
            offset = self._attribute(folder, "offset", 0.0)
            counts = [self._attribute(folder, "raw") for _ in range(sensor.samples)]
        except OSError as error:
            return Reading.failed(
                Flag.NO_REPLY,
                f"cannot read {folder} ({error.strerror}); check `channel` and the wiring",
            )
        except ValueError:
            return Reading.failed(Flag.BAD_REPLY, f"{folder} gives text that is no number")
        per_count = scale / (sensor.shunt or 1.0)
        if ((greatest or sensor.greatest_count) + offset) * per_count < _FAILURE_CURRENT:
            return Reading.failed(
                Flag.DEVICE_MISMATCH,
                "the converter clips below 21 mA, which would hide a high level or a failure; "
                "lower its gain, or use a smaller shunt",
            )
        if greatest is None and not _TOP_COUNTS.isdisjoint(counts):
            detail = (
                f"a count of {max(counts):.0f} may be the top of this converter's range; "
                "set `greatest_count`"
            )
            return Reading.failed(Flag.SENSOR_OVER_RANGE, detail)
        clock = time.monotonic()
        # Each on its own first: half a broken loop must not average into a level.
        readings = [self._convert((count + offset) * per_count, clock) for count in counts]
        failed = [reading for reading in readings if math.isnan(reading.value)]
        if failed:
            return failed[0]
        return self._convert((sum(counts) / len(counts) + offset) * per_count, clock)
