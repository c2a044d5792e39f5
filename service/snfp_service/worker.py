"""A solver process: `python -m snfp_service.worker SOCKET ARENA`, given two file descriptors."""

import contextlib
import gc
import os
import signal
import sys
import threading
import traceback
from typing import Any

import snfp
from snfp._internal import heap
from snfp_proto.errors import Cause, Refusal, name_setting
from snfp_service import jobs, link
from snfp_service.arena import Arena


def main() -> None:
    # A signal to the whole process group is for the front, which lets solves finish.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    front, arena = link.WorkerEnd(int(sys.argv[1])), Arena(int(sys.argv[2]))
    # The first solve loads BLAS and LAPACK, which no request should wait for.
    snfp.solve(snfp.hex_channels(tx=8, users=1), power=100, noise=1e-8, rank=2, max_iterations=2)
    gc.freeze()  # so that no collection walks the imported modules again
    with contextlib.suppress(link.LinkLostError, ConnectionError):
        front.send({"ready": True})
        while True:
            if _serve_one(front, arena) > heap.LARGE_BYTES:
                heap.release_heap()


def _exit_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)  # nothing is ever written: this returns when the front is gone
    os._exit(0)


def _serve_one(front: link.WorkerEnd, arena: Arena) -> int:
    """Answer the next job. Returns the bytes of its request and reply."""
    frame = front.receive()
    job, size = jobs.Job(**frame.message["job"]), frame.message["size"]

    def read_session(session: str) -> tuple[bytes | None, list[str]]:
        found = frame
        if session != job.likely_session:
            front.send({"read_session": session})
            found = front.receive()
        return found.entry or None, found.message["warnings"]

    answer = _answer(job, arena, size, read_session)
    if size > heap.LARGE_BYTES:
        arena.trim(heap.LARGE_BYTES)  # now, since after the answer the front may fill it again
    reply, entry = answer.pop("reply", ()), answer.pop("entry", None)
    front.send(answer, reply, entry)
    return size + sum(map(len, reply))


def _answer(
    job: jobs.Job, arena: Arena, size: int, read_session: jobs.SessionReader
) -> dict[str, Any]:
    try:
        if job.call == "solve":
            return vars(jobs.solve(job, arena.body(size), read_session, lambda: arena.cancelled))
        return vars(jobs.advise_rank(job, arena.body(size)))
    except snfp.InvalidRequestError as error:
        return _refusal(Cause.INVALID, str(error))
    except Refusal as refusal:
        return _refusal(refusal.cause, refusal.detail)
    except MemoryError:
        setting = name_setting("max_memory_bytes")
        return _refusal(Cause.TOO_LARGE, f"the machine ran out of memory below {setting}")
    except Exception:
        return {"fault": traceback.format_exc()}


def _refusal(cause: Cause, detail: str) -> dict[str, Any]:
    return {"refusal": cause.value, "detail": detail}


if __name__ == "__main__":
    main()
