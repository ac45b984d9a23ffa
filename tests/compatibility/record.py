"""Records the present version's files, journal, messages and names."""

import asyncio
import base64
import json
import shutil
import sqlite3
import tempfile
import threading
from contextlib import closing
from pathlib import Path
from unittest import mock

import numpy as np

import drengine
from drengine import recipes
from drengine.cli.spawn import spawn_daemon
from drengine.engine.settings import EngineSettings
from tests.compatibility import RELEASES, ROOT
from tests.compatibility.conversation import converse, over_bridge, over_soap
from tests.compatibility.surface import surface
from tests.engine.harness import result, running_engine, until
from tests.frontends.wire import as_payload, envelope

SWEEP_CM = 0.01 * np.arange(-100, 200)
BURST = (np.exp(-100 * SWEEP_CM**2) * np.cos(70 * SWEEP_CM)).astype("<f4")
PAYLOAD, FRAMES = as_payload(signal=BURST, position=SWEEP_CM)
ENCODED = [base64.b64encode(frame).decode() for frame in FRAMES]
CALLS = [
    ("obey", "PING", {}),
    ("obey", "SETPARAMETERS", {"dsSize": 80}),
    ("set", "zero_fill", {"value": 2}),
    ("get", "", {"names": ["dsSize", "zero_fill", "state"]}),
    ("obey", "DATAREDUCTION", {"in": "scan.npz", "out": "a", "apodization": "hann"}),
    ("obey", "STATUS", {"job": "JOB"}),
    ("obey", "WAIT", {"job": "JOB", "timeout": 1}),
    ("obey", "LIST", {"limit": 1}),
    ("obey", "DOWNLOAD", {"job": "JOB", "length": 8}),
    ("kick", "JOB", {}),
    ("monitor", "output", {}),
    ("obey", "SUBMIT", {"in": "scan.npz", "out": "b"}),
    ("obey", "WAIT", {"job": "JOB"}),
    ("obey", "DATAREDUCTION", {"in": "absent"}),
    ("obey", "DATAREDUCTION", {"in": "../outside"}),
    ("obey", "SETPARAMETERS", {"dsSize": "many"}),
    ("obey", "DANCE", {}),
]


def bridge_requests():
    for number, (kind, name, arguments) in enumerate(CALLS):
        yield [{"v": 1, "id": f"r{number}", "type": kind, "name": name, "args": arguments}]
    payload = {"v": 1, "id": "cube", "type": "obey", "name": "DATAREDUCTION", "stream": True}
    yield [payload | {"args": PAYLOAD | {"out": "c"}}, *ENCODED]
    yield [payload | {"args": PAYLOAD | {"out": "c"}, "stream": False}, *ENCODED]
    yield [{"v": 1, "id": "odd", "type": "shout"}]


def soap_requests():
    def call(operation, **arguments):
        inner = "".join(f"<{name}>{value}</{name}>" for name, value in arguments.items())
        return envelope(f"<{operation}>{inner}</{operation}>").decode()

    for kind, name, arguments in CALLS:
        named = {"action" if kind == "obey" else "name": name}
        yield call(kind, **named, arguments=json.dumps(arguments))
    yield call("setParameters", pcfSize_h=40, dsSize=80, phaseFittingdegree=1)
    yield call("dataReduction", inPath="scan.npz", outPath="d")
    cube = {"signal": ENCODED[0], "dtype": "float32", "shape": len(BURST), "position": ENCODED[1]}
    yield call("reduceCube", **cube, outPath="e")
    yield call("download", job="e.sdf", offset=0, length=8)


def record_files(folder):
    gains = np.array([[1, 2, 0], [3, -4, 5]], np.float32)
    noise = np.random.default_rng(0).normal(0, 1e-3, (900, 2, 3)).astype(np.float32)
    signal = (np.r_[BURST, BURST[::-1], BURST][:, None, None] + noise) * gains
    position = np.r_[SWEEP_CM, SWEEP_CM[::-1], SWEEP_CM]
    arrays = {"signal": signal, "position": position, "header": ["OBJECT  = 'Mars'".ljust(80)]}
    np.savez(folder / "scan.npz", **arrays)
    spectra = drengine.reduce(arrays, apodization="hann")
    for extension in "sdf", "fits", "npz", "csv":
        drengine.write(spectra, folder / f"spectra.{extension}")
    shutil.copy(Path(__file__).parents[2] / "deploy" / "drengine.toml", folder)


def record_messages(folder, root):
    for send, requests in (over_bridge, [*bridge_requests()]), (over_soap, [*soap_requests()]):
        with spawn_daemon(root) as daemon:
            replies = converse(send, daemon, root, requests)
        lines = (json.dumps(pair) + "\n" for pair in zip(requests, replies, strict=True))
        (folder / f"{send.__name__.removeprefix('over_')}.jsonl").write_text("".join(lines))


async def record_journal(folder, root):
    """As a crash would leave it: with jobs done, failed, running, and queued with a payload."""
    state, gate, run = root / "state", threading.Event(), recipes.run
    async with running_engine(EngineSettings(data_roots=[root], state_dir=state)) as engine:
        await result(engine, "SETPARAMETERS", {"dsSize": 80})
        for name, source in ("done", "scan.npz"), ("failed", "drengine.toml"):
            job = await result(engine, "SUBMIT", {"in": source, "out": name}, id=name)
            await until(engine, job["job"], name)
        with mock.patch.object(recipes, "run", lambda *given: gate.wait() and run(*given)):
            job = await result(engine, "SUBMIT", {"in": "scan.npz", "out": "running"})
            await until(engine, job["job"], "running")
            await result(engine, "SUBMIT", PAYLOAD | {"out": "queued"}, frames=FRAMES)
            shutil.copytree(state / "payloads", folder / "state" / "payloads")
            with closing(sqlite3.connect(state / "journal.sqlite")) as journal:
                journal.execute("VACUUM INTO ?", [str(folder / "state" / "journal.sqlite")])
            gate.set()
    move_root(folder / "state" / "journal.sqlite", root, ROOT)


def move_root(journal, old, new):
    with closing(sqlite3.connect(journal, isolation_level=None)) as database:
        database.execute(
            "UPDATE jobs SET job = replace(job, :old, :new), target = replace(target, :old, :new)",
            {"old": str(old), "new": str(new)},
        )
        database.execute("VACUUM")


def main():
    folder = RELEASES / drengine.__version__
    folder.mkdir(parents=True)
    (folder / "names.txt").write_text("".join(f"{line}\n" for line in surface()))
    record_files(folder)
    with tempfile.TemporaryDirectory() as scratch:
        root = shutil.copytree(folder, Path(scratch).resolve() / "root")
        record_messages(folder, root)
        asyncio.run(record_journal(folder, root))


if __name__ == "__main__":
    main()
