import pytest

from lcm_pymc import read_data


@pytest.fixture
def read(tmp_path):
    """Read a CSV file whose lines are given with " / " between them."""

    def read(lines, *tests, **options):
        path = tmp_path / "study.csv"
        path.write_text(lines.replace(" / ", "\n") + "\n", encoding="utf-8")
        return read_data(path, *tests, **options)

    return read
