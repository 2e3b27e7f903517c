import shutil

import pytest

from tests.reviews import FAINT, LINE, LOUD, weigh


@pytest.fixture(scope="session")
def _weighed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("weighed")
    LINE.write(folder / "<img src=x onerror=hacked=1>.all", [LOUD, FAINT])
    weigh(next(folder.glob("*.all")), folder / "found")
    return folder


@pytest.fixture
def found(_weighed, tmp_path):
    """A search's folder that has been copied, with its line, to another place."""
    return shutil.copytree(_weighed, tmp_path / "copy") / "found"
