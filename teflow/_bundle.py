"""The folders that ship beside the code."""

from pathlib import Path


def bundled(folder: str) -> Path:
    """Inside the package if it came from a wheel, and beside it in a checkout."""
    package = Path(__file__).parent
    inside = package / "_bundled" / folder
    return inside if inside.is_dir() else package.parent / folder
