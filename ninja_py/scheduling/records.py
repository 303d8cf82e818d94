"""The small JSON files in which submitted jobs are remembered."""

import json
from pathlib import Path
from typing import Any

from ninja_py.storage.durable import atomic_write
from ninja_py.storage.state_file import damaged


def read_record(path: Path) -> dict[str, Any]:
    """Empty if it was never written."""
    try:
        return json.loads(path.read_bytes())
    except FileNotFoundError:
        return {}
    except ValueError as error:
        raise damaged(path, str(error)) from error


def write_record(path: Path, record: dict[str, Any]) -> None:
    with atomic_write(path) as file:
        file.write(json.dumps(record).encode())
