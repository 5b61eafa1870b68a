import pytest

from pycosim.logs.config import read_config
from pycosim.logs.pipeline import read_log
from pycosim.logs.residuals import labels_of
from tests.logs.synthetic import MAP


@pytest.fixture
def labels(write, tmp_path):
    """Of a table, of the bytes of a ULog file, or of a file, under the text of a configuration."""

    def labels(log, config=MAP):
        if isinstance(log, bytes):
            (path := tmp_path / "log.ulg").write_bytes(log)
        elif hasattr(log, "to_csv"):
            log.to_csv(path := tmp_path / "log.csv", index=False)
        else:
            path = log
        config = read_config(str(write("logs.yaml", config)))
        return labels_of(read_log(path, config), config)

    return labels
