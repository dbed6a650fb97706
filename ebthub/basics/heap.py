"""Keep a long-running process's memory close to what it uses."""

import ctypes
import platform

# From glibc's malloc.h.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def keep_level() -> None:
    """Call it before any thread starts.

    By default, glibc gives each thread a heap that keeps the most that the thread ever used, and it keeps large blocks
    that have been freed, such as a password hash's. Memory then creeps up for hours. Here all threads share one heap,
    and a block of twice the size in which we read files goes back to the system at once.
    """
    if platform.libc_ver()[0] == "glibc":
        for option, value in ((_M_ARENA_MAX, 1), (_M_MMAP_THRESHOLD, 512 * 1024), (_M_TRIM_THRESHOLD, 8 * 2**20)):
            ctypes.CDLL(None).mallopt(option, value)
