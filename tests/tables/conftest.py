import pytest

import xr_extremes as xe


@pytest.fixture
def read(tmp_path):
    """Takes the contents of the files in place of their paths."""

    def read(text, saved_as="utf-8", **options):
        (tmp_path / "t.csv").write_bytes(text if isinstance(text, bytes) else text.encode(saved_as))
        if "stations" in options:
            (tmp_path / "s.csv").write_text(options["stations"], "utf-8")
            options["stations"] = tmp_path / "s.csv"
        return xe.read_table(tmp_path / "t.csv", **options)

    return read
