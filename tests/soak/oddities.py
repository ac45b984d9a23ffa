"""Well-formed requests with odd contents, and damage to bytes, for either front end.

No path here leads outside the scenario's own folder, even if the daemon were to follow it.
"""

import math
from dataclasses import dataclass, replace
from random import Random

from drengine.model.parameters import Parameters
from tests.soak.logs import FORGED_LINE
from tests.soak.orders import Cube

ODD_TEXTS = (
    *("", " ", ".", "..", "../outside", "scan.sdf/x", "missing/x", ",", "scan,", "scan,scan"),
    *("many", "-1", "0", "1e999", "nan", "0x10", "1_0", "9" * 5000, "\u0663", "\u00b2", "1,2,3"),
    *("%s%n{0}{x.y}", "a\0b", "\x1b[2J", "\ufffe", "\U0001f52d", "<a>&amp;]]>", "'; --"),
    *("x" * 300, "x" * 70_000, "x/" * 3000),
    *(f"x{line_break}{FORGED_LINE}" for line_break in ("\n", "\r", "\x85", "\u2028")),
)
ODD_NUMBERS = (
    *(0, -1, 1, 2, 7, 2**31, 2**63 - 1, 2**64 - 1, -(2**63)),
    *(0.5, -0.0, 1e-320, 1e308, -1e308, math.inf, -math.inf, math.nan),
)
ODD_STRUCTURES = (
    *(None, True, False, [], {}, [None], [[]], [1, "a"], [1, [2]], ["scan", 1], [[1, 2], [3]]),
    *([0.0] * 3, [math.nan, math.inf], [2**64 - 1, -1], [""], ["x" * 200], [{}], {"": None}),
    *({"frame": 1}, {"dtype": "<f4", "shape": [], "frame": 1}, list(range(3000))),
)
ODD_DTYPES = (
    *("O", "V4", "S4", "U1", "S0", "V0", "?", "<c8", "M8[s]", "m8", "<f2", "<f16", "<f3", "T"),
    *(">f4", "<i4", "<u4", "f4,f4", "(2,)f4", "(-1,)f4", "(99999999999,)f4", "f4,(", "a4", ","),
)
ODD_SHAPES = (
    *([], [0], [0, 5], [-1], [-1200, -6], [1] * 70, [2**40] * 3, [2**32, 2**32], [2**63], [1.5]),
    *([0, 2**62], [10**6, 10**3, 10**3], [7200], [1, 7200], [6, 1200], [1200, 6, 1, 1, 1], [True]),
)
_ARRAY_NAMES = ("signal", "position", "laser", "time", "position_time", "header")
_PARAMETER_NAMES = (*Parameters.model_fields, "dsSize", "numThread")
_SHORT_WAIT_S = 0.001


@dataclass(frozen=True)
class Message:
    type: object
    name: object
    args: object
    frames: tuple[bytes, ...] = ()


class Oddities:
    """Starts from valid requests about `cube`, and about `job`, which is done."""

    def __init__(self, random: Random, cube: Cube, job: str, foreign_values: tuple) -> None:
        """`foreign_values` are those that only one protocol can carry."""
        self.random, self.cube, self.job = random, cube, job
        self._pools = (ODD_TEXTS, ODD_NUMBERS, ODD_STRUCTURES, foreign_values)

    def value(self) -> object:
        return self.random.choice(self.random.choices(self._pools, (3, 3, 3, 1))[0])

    def valid(self) -> Message:
        """Never a monitor, which damage could turn into a long wait."""
        return self.random.choice(self._prompt_requests())[0]

    def payload(self) -> Message:
        declared, frames = self.cube.payload()
        action = self.random.choice(("DATAREDUCTION", "SUBMIT"))
        return Message("obey", action, declared | {"out": "result"}, tuple(frames))

    def odd_argument(self) -> Message:
        message, names = self.random.choice([*self._prompt_requests(), *self._monitors()])
        name = self.random.choice(names if self.random.random() < 0.93 else ODD_TEXTS)
        return replace(message, args=message.args | {name: self.value()})

    def odd_name(self) -> Message:
        message, _ = self.random.choice([*self._prompt_requests(), *self._monitors()])
        return replace(message, name=self.value())

    def odd_declaration(self) -> Message:
        message, choice = self.payload(), self.random.choice
        declaration = message.args[choice(("signal", "signal", "position"))]
        key, likely = choice((("dtype", ODD_DTYPES), ("shape", ODD_SHAPES), ("frame", ODD_NUMBERS)))
        declaration[key] = choice(likely) if self.random.random() < 0.7 else self.value()
        if self.random.random() < 0.1:
            del declaration[choice(list(declaration))]
        return message

    def wrong_frames(self) -> Message:
        message = self.payload()
        signal, position = message.frames
        cut = self.random.randrange(len(signal))
        choices = (
            *((), (signal,), (position, signal), (signal, position, position)),
            *((signal[:cut], position), (signal + b"\0", position), (signal, position[:-8])),
            *((b"", position), (signal, b""), (signal, position, *[b"x"] * 300)),
        )
        return replace(message, frames=self.random.choice(choices))

    def nonsense_arrays(self) -> Message:
        """Frames of the right length, holding noise, zeros or NaN."""
        message = self.payload()
        frames, which = list(message.frames), self.random.randrange(2)
        length = len(frames[which])
        fillings = self.random.randbytes(length), bytes(length), b"\xff" * length
        frames[which] = self.random.choice(fillings)
        return replace(message, frames=tuple(frames))

    def any_odd(self) -> Message:
        makers = {
            self.odd_argument: 20,
            self.odd_name: 3,
            self.odd_declaration: 6,
            self.wrong_frames: 3,
            self.nonsense_arrays: 1,
        }
        return self.random.choices(list(makers), list(makers.values()))[0]()

    def damaged(self, content: bytes) -> bytes:
        """Cut short, with bits flipped, with a piece lost or doubled, or with bytes appended."""
        random = self.random
        start, stop = sorted(random.sample(range(len(content)), 2))
        flipped = bytearray(content)
        for place in random.sample(range(len(content)), random.randint(1, 4)):
            flipped[place] ^= 1 << random.randrange(8)
        return random.choice(
            (
                *(content[:start], content[:stop], bytes(flipped), bytes(flipped)),
                *(content[:start] + content[stop:], content[:stop] + content[start:]),
                content + random.randbytes(random.randint(1, 20)),
            )
        )

    def _prompt_requests(self) -> list[tuple[Message, tuple[str, ...]]]:
        """Each with the names of the arguments that it takes."""
        job, paths = {"job": self.job}, {"in": self.cube.path.stem, "out": "result"}
        return [
            (Message("obey", "PING", {}), ("job",)),
            (Message("obey", "SETPARAMETERS", {"dsSize": 200}), _PARAMETER_NAMES),
            (Message("obey", "DATAREDUCTION", paths), _PARAMETER_NAMES),
            (Message("obey", "DATAREDUCTION", paths), ("in", "out", "signal")),
            (Message("obey", "SUBMIT", paths), ("in", "out", "in", "out", *_PARAMETER_NAMES)),
            (self.payload(), ("in", *_ARRAY_NAMES)),
            (Message("obey", "STATUS", job), ("job",)),
            (Message("obey", "WAIT", job | {"timeout": _SHORT_WAIT_S}), ("job", "timeout")),
            (Message("obey", "LIST", {"limit": 3}), ("state", "limit")),
            (Message("obey", "DOWNLOAD", job | {"length": 64}), ("job", "offset", "length")),
            (Message("obey", "DOWNLOAD", {"length": 64}), ("out",)),
            (Message("kick", "DATAREDUCTION", {}), ("job", "request")),
            (Message("get", "state", {}), ("names",)),
            (Message("set", "dsSize", {"value": 200}), ("value",)),
            (Message("set", "", {}), _PARAMETER_NAMES),
        ]

    def _monitors(self) -> list[tuple[Message, tuple[str, ...]]]:
        # A long poll only waits when given `since`, so that and `timeout` are never both odd.
        brief = {"names": ["state"], "timeout": _SHORT_WAIT_S}
        return [
            (Message("monitor", "START", brief), ("names", "since", "timeout")),
            (Message("monitor", "CANCEL", {"timeout": _SHORT_WAIT_S}), ("MONITOR_ID",)),
        ]
