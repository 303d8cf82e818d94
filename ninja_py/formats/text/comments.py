"""Comments in square brackets, as MEGA's files have them."""

import re
from collections.abc import Iterator

_COMMENT = re.compile(rb"\[[^\[\]\n]*\]")


def without_comments(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """Comments may nest and run over lines. Line ends stay, so that messages can count them."""
    depth = 0
    for piece in pieces:
        kept = []
        for part in re.split(rb"([\[\]])", _COMMENT.sub(b" ", piece)):
            if part == b"[":
                depth += 1
            elif part == b"]" and depth:
                depth -= 1
                kept.append(b" ")
            else:
                kept.append(b"\n" * part.count(b"\n") if depth else part)
        yield b"".join(kept)
