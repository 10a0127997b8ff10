"""Every test that needs them gets a real PostgreSQL server of its own and a real Dask cluster."""

import os
import shutil

import pytest

from rfdb.archive import Archive
from rfdb.archive.server import EmbeddedServer
from rfdb.queue.cluster import Cluster
from tests.helpers import SHARED, Lab
from tests.recordings import write_array


def pytest_configure():
    for variable in ("RFDB_ARCHIVE", "RFDB_DATABASE_URL"):
        os.environ.pop(variable, None)


@pytest.fixture(scope="session")
def template(tmp_path_factory):
    """An empty, stopped archive. Copying it is quicker than making one."""
    with Archive(tmp_path_factory.mktemp("template")) as archive:
        pass
    EmbeddedServer(archive.folder).stop()
    return archive


@pytest.fixture(scope="session")
def cluster(template):
    with Cluster(template, 2) as cluster:
        yield cluster


def _lab(folder, template, cluster):
    shutil.copytree(template.folder, folder / "archive")
    with Archive(folder / "archive") as archive:
        yield Lab(archive, cluster, folder)
    EmbeddedServer(archive.folder).stop()
    shutil.rmtree(archive.folder)


@pytest.fixture
def lab(tmp_path, template, cluster):
    yield from _lab(tmp_path, template, cluster)


@pytest.fixture
def array(lab):
    lab.ingest(write_array(lab.folder / "data"))
    return lab


@pytest.fixture
def other_lab(tmp_path, template, cluster):
    yield from _lab(tmp_path / "other", template, cluster)


@pytest.fixture(scope="module")
def module_lab(tmp_path_factory, template, cluster):
    yield from _lab(tmp_path_factory.mktemp("lab"), template, cluster)


@pytest.fixture(scope="session")
def shared():
    """Finds a folder of the shared material. Without it a test skips, except in CI."""

    def find(name):
        if not (SHARED / name).exists():
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{SHARED / name} is absent")
        return SHARED / name

    return find
