"""Starting one of our simulators in a child process.

mosaik's own starter splits its command like a shell, and waits out its timeout for a child that has died.
"""

import asyncio
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from mosaik.proxies import RemoteProxy
from mosaik.starters import Starter
from mosaik_api_v3.connection import Channel

from network.errors import RunError

START_SECONDS = 180
STOP_SECONDS = 1
POLL_SECONDS = 0.05
PROGRAM = (
    "import sys; sys.path[:] = sys.argv[3:]; from cosim.simulation.simulators.remote import join; join(*sys.argv[1:3])"
)


class ChildStarter(Starter):
    """The child connects back on loopback. It is ended when `cleanup` closes."""

    api_version = None

    def __init__(self, cleanup: ExitStack) -> None:
        self._cleanup = cleanup

    @classmethod
    def from_starter_config(cls, starter_config: Any) -> None:
        return None

    async def start(self, sim_id: str, mosaik_remote: Any, mosaik_config: Any) -> RemoteProxy:
        channels = list[Channel]()
        server = await asyncio.start_server(lambda *ends: channels.append(Channel(*ends, name=sim_id)), "127.0.0.1", 0)
        try:
            child = self._spawn(sim_id, f"127.0.0.1:{server.sockets[0].getsockname()[1]}")
            deadline = time.monotonic() + START_SECONDS
            while not channels:
                if child.poll() is not None:
                    raise RunError(
                        f"the process of the simulator {sim_id} ended with exit code {child.returncode} as it started. "
                        "See its own message above, or remove it from processes.separate."
                    )
                if time.monotonic() > deadline:
                    raise RunError(f"the process of the simulator {sim_id} did not start in {START_SECONDS} seconds.")
                await asyncio.sleep(POLL_SECONDS)
        finally:
            server.close()
        return RemoteProxy(channels[0], mosaik_remote)

    def _spawn(self, role: str, address: str) -> subprocess.Popen[bytes]:
        # -P keeps the working folder off the path, where a user's file could pass for a library.
        command = [sys.executable, "-P", "-c", PROGRAM, role, address, *_import_path()]
        try:
            child = self._cleanup.enter_context(subprocess.Popen(command, stdin=subprocess.DEVNULL))
        except OSError as fault:
            raise RunError(
                f"{sys.executable} cannot be started for the simulator {role} ({fault.strerror}). "
                "Remove it from processes.separate."
            ) from fault
        self._cleanup.callback(_end, child)
        return child


def _import_path() -> list[str]:
    """Ours, so that the child finds the same code. If that has the working folder, it goes last."""
    folders = [str(Path(entry).resolve()) for entry in sys.path]
    if Path.cwd() == Path(__file__).resolve().parents[3]:  # it is flexcosim's own checkout
        return folders
    return sorted(folders, key=lambda folder: Path(folder) == Path.cwd())


def _end(child: subprocess.Popen[bytes]) -> None:
    """mosaik has told it to stop, unless the run failed."""
    try:
        child.wait(STOP_SECONDS)
    except subprocess.TimeoutExpired:
        child.kill()
