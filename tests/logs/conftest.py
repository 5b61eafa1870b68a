import pytest

from pycosim.logs.config import read_config
from pycosim.logs.log_sets import read_log
from pycosim.logs.residuals import labels_of
from tests.logs.synthetic import MAP


@pytest.fixture
def read(write, tmp_path):
    """The log and the configuration: of a table, of a file's bytes, or of a file, under a configuration's text."""

    def read(log, config=MAP, name="log.ulg"):
        if isinstance(log, bytes):
            (path := tmp_path / name).write_bytes(log)
        elif hasattr(log, "to_csv"):
            log.to_csv(path := tmp_path / "log.csv", index=False)
        else:
            path = log
        config = read_config(str(write("logs.yaml", config)))
        return read_log(path, config), config

    return read


@pytest.fixture
def labels(read):
    return lambda *arguments, **keys: labels_of(*read(*arguments, **keys))
