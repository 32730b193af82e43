"""Public names, arguments, flags and output columns may be added to, and never removed."""

from pathlib import Path

from tests.support.surface import surface


def test_nothing_released_is_gone():
    released = Path(__file__).with_name("released_surface.txt").read_text(encoding="utf-8")
    assert set(released.splitlines()) - surface() == set()
