import pytest

from tests.daemon.process import DaemonProcess
from tests.daemon.rig import Rig


@pytest.fixture
async def rig(tmp_path):
    rig = Rig(tmp_path)
    yield rig
    await rig.stop()


@pytest.fixture
def process(tmp_path):
    with DaemonProcess(tmp_path) as process:
        yield process
