"""A Python process of our own, reached through its standard input and output on any system.

It runs none of the user's script, leaves Ctrl-C to its parent, and does not outlive that parent.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import psutil

# What each BLAS reads as it is loaded. Apple's Accelerate can be limited in no other way.
ONE_BLAS_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_HEADER = 8  # bytes, which give a message's length
_WATCH = 0.2  # s between looks at the parent
_START = (
    "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    "from circuits.child import _parent; parent = _parent({pid}); "
    "from {module} import serve; serve(parent, *{arguments!r})"
)


class Pipes:
    """Whole messages over two unbuffered pipes. A closed one raises `ConnectionError`."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self._incoming, self._outgoing = incoming, outgoing

    def send(self, message: object) -> None:
        self.send_bytes(pickle.dumps(message))

    def receive(self) -> Any:
        return pickle.loads(self.receive_bytes())

    def send_bytes(self, data: bytes) -> None:
        rest = memoryview(len(data).to_bytes(_HEADER) + data)
        try:
            while rest:
                rest = rest[self._outgoing.write(rest) :]
        except (OSError, ValueError) as error:  # Which one depends on the system.
            raise ConnectionError from error

    def receive_bytes(self) -> bytes:
        return self._read(int.from_bytes(self._read(_HEADER)))

    def _read(self, size: int) -> bytes:
        pieces = []
        while size:
            if not (piece := self._incoming.read(min(size, 2**16))):
                raise ConnectionError
            pieces.append(piece)
            size -= len(piece)
        return b"".join(pieces)


class Child(Pipes):
    """A process that calls `serve(pipes, *arguments)` of a module. `options` are Popen's."""

    def __init__(
        self,
        module: str,
        *arguments: str | int,
        env: Mapping[str, str] = os.environ,
        **options: Any,
    ) -> None:
        self._owner, self._threads = os.getpid(), list[threading.Thread]()
        code = _START.format(pid=self._owner, module=module, arguments=arguments)
        path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        # Buffered, whatever Python prints as it starts stays out of the pipe.
        settings = {"PYTHONPATH": path, "PYTHONUNBUFFERED": "", **ONE_BLAS_THREAD}
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", code],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**env, **settings},
            **options,
        )
        assert self.process.stdin and self.process.stdout
        super().__init__(self.process.stdout, self.process.stdin)

    @property
    def is_running(self) -> bool:
        """It is not, for a process that has only inherited it through a fork."""
        return self._owner == os.getpid() and self.process.poll() is None

    def post(self, data: bytes) -> None:
        """Send from a thread, since a child that is starting or hung does not read."""
        self._in_thread(lambda: self.send_bytes(data))

    def listen(self, deliver: Callable[[bytes | None], None]) -> None:
        """From a thread, deliver each message that comes, and last None when the child ends."""

        def relay() -> None:
            try:
                while True:
                    deliver(self.receive_bytes())
            finally:
                deliver(None)

        self._in_thread(relay)

    def close(self) -> None:
        """End it, with the processes that it started."""
        if self._owner == os.getpid():
            with suppress(psutil.Error):
                own = psutil.Process(self.process.pid).children(True) if self.is_running else []
                self.process.kill()  # first, or it would report their end
                for process in own:
                    with suppress(psutil.Error):  # On Windows, one may end with its launcher.
                        process.kill()
            self.process.kill()
            self.process.wait()
            for thread in self._threads:
                thread.join()
        else:
            self.process.returncode = 0  # It is the owner's to end.
        self._incoming.close()
        self._outgoing.close()

    def _in_thread(self, task: Callable[[], None]) -> None:
        def run() -> None:
            with suppress(ConnectionError):  # The child's end shows when its answer is due.
                task()

        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        self._threads = [*filter(threading.Thread.is_alive, self._threads), thread]


def _parent(pid: int) -> Pipes:
    """In the child: take over the two pipes, so that nothing that prints can reach them."""
    pipes = Pipes(os.fdopen(os.dup(0), "rb", 0), os.fdopen(os.dup(1), "wb", 0))
    nothing = os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.dup2(nothing, 1)
    threading.Thread(target=_end_with, args=(pid,), daemon=True).start()
    return pipes


def _end_with(pid: int) -> None:
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH)
    os._exit(1)
