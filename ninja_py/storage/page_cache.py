"""Telling the system how a file will be read, where it takes such advice."""

import os


def advise(descriptor: int, offset: int, size: int, advice: str) -> None:
    if hasattr(os, "posix_fadvise"):
        os.posix_fadvise(descriptor, offset, size, getattr(os, advice))
