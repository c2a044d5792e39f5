"""A solver process: `python -m snfp_service.worker SOCKET ARENA`, given two file descriptors."""

import contextlib
import os
import signal
import socket
import sys
import threading
import traceback

import snfp
from snfp._internal import heap
from snfp_proto.errors import Cause, Refusal, name_setting
from snfp_service import jobs, link


def main() -> None:
    # A signal to the whole process group is for the front, which lets solves finish.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    connection = socket.socket(fileno=int(sys.argv[1]))
    arena = link.Arena(int(sys.argv[2]))
    # The first solve loads BLAS and LAPACK, which no request should wait for.
    snfp.solve(snfp.hex_channels(tx=8, users=1), power=100, noise=1e-8, rank=2, max_iterations=2)
    with contextlib.suppress(EOFError, ConnectionError):
        connection.sendall(link.pack({"ready": True}))
        while True:
            message = link.receive(connection).message
            size = message.pop("size")
            frame = _answer(jobs.Job(**message), arena, size, connection)
            if size > heap.LARGE_BYTES:
                arena.trim(heap.LARGE_BYTES)
                heap.release_heap()
            connection.sendall(frame)


def _exit_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)  # nothing is ever written: this returns when the front is gone
    os._exit(0)


def _answer(job: jobs.Job, arena: link.Arena, size: int, connection: socket.socket) -> bytes:
    def read_session(session: str) -> tuple[bytes | None, list[str]]:
        connection.sendall(link.pack({"read_session": session}))
        frame = link.receive(connection)
        return frame.entry or None, frame.message["warnings"]

    try:
        if job.call == "solve":
            outcome = jobs.solve(job, arena.body(size), read_session, lambda: arena.cancelled)
        else:
            outcome = jobs.advise_rank(job, arena.body(size))
    except snfp.InvalidRequestError as error:
        return _refusal(Cause.INVALID, str(error))
    except Refusal as refusal:
        return _refusal(refusal.cause, refusal.detail)
    except MemoryError:
        setting = name_setting("max_memory_bytes")
        return _refusal(Cause.TOO_LARGE, f"the machine ran out of memory below {setting}")
    except Exception:
        return link.pack({"fault": traceback.format_exc()})
    figures = vars(outcome)
    reply, entry = figures.pop("reply"), figures.pop("entry")
    return link.pack(figures, reply, entry)


def _refusal(cause: Cause, detail: str) -> bytes:
    return link.pack({"refusal": cause.value, "detail": detail})


if __name__ == "__main__":
    main()
