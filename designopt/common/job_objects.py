"""Windows job objects, which stand in for process groups. Other systems never import this.

A job object holds a process and all its descendants, and the kernel ends them when its last handle closes.
That also happens when the process that holds the handle is killed.
"""

# mypy: disable-error-code="attr-defined"

import ctypes
import time
import weakref
from ctypes import wintypes

#: A child starts suspended, so that it starts no process before it is in its job.
#: A process group of its own keeps Ctrl-C away from it.
CREATION_FLAGS = 0x4 | 0x200
_ACCOUNTING, _EXTENDED_LIMITS = 1, 9
_KILL_ON_JOB_CLOSE = 0x2000

_kernel = ctypes.WinDLL("kernel32", use_last_error=True)
_kernel.CreateJobObjectW.restype = wintypes.HANDLE


class _Limits(ctypes.Structure):
    """JOBOBJECT_EXTENDED_LIMIT_INFORMATION, of which only the flags are set."""

    _fields_ = (
        ("times", ctypes.c_int64 * 2),
        ("flags", wintypes.DWORD),
        ("working_set", ctypes.c_size_t * 2),
        ("process_limit", wintypes.DWORD),
        ("affinity", ctypes.c_size_t),
        ("classes", wintypes.DWORD * 2),
        ("io_counters", ctypes.c_uint64 * 6),
        ("memory", ctypes.c_size_t * 4),
    )


class _Accounting(ctypes.Structure):
    """JOBOBJECT_BASIC_ACCOUNTING_INFORMATION."""

    _fields_ = (
        ("times", ctypes.c_int64 * 4),
        ("page_faults", wintypes.DWORD),
        ("total", wintypes.DWORD),
        ("active", wintypes.DWORD),
        ("terminated", wintypes.DWORD),
    )


class JobObject:
    """Takes in a process that was started with `CREATION_FLAGS`, and lets it run."""

    def __init__(self, process_handle: int) -> None:
        process, limits = wintypes.HANDLE(process_handle), _Limits(flags=_KILL_ON_JOB_CLOSE)
        self._job = job = wintypes.HANDLE(_checked(_kernel.CreateJobObjectW(None, None)))
        weakref.finalize(self, _kernel.CloseHandle, job)
        size = ctypes.sizeof(limits)
        _checked(_kernel.SetInformationJobObject(job, _EXTENDED_LIMITS, ctypes.byref(limits), size))
        _checked(_kernel.AssignProcessToJobObject(job, process))
        ctypes.WinDLL("ntdll").NtResumeProcess(process)  # subprocess does not keep the thread's handle

    def end(self, seconds: float) -> None:
        """End every member, and wait at most `seconds` until they have let go of their files."""
        _kernel.TerminateJobObject(self._job, 1)
        counts, deadline = _Accounting(active=1), time.monotonic() + seconds
        query = (self._job, _ACCOUNTING, ctypes.byref(counts), ctypes.sizeof(counts), None)
        while _kernel.QueryInformationJobObject(*query) and counts.active and time.monotonic() < deadline:
            time.sleep(0.01)


def _checked(result: int) -> int:
    if not result:
        raise ctypes.WinError(ctypes.get_last_error())
    return result
