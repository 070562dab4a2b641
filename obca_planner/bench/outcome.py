"""What a command or a case comes to, as `--json` prints it. Light to import, so that errors come at once."""

from typing import Any

Figures = dict[str, Any]


def failure(code: str, message: str) -> Figures:
    return {"success": False, "error": code, "message": message}
