import psutil
import pytest


@pytest.fixture
def is_gone():
    def look(pid):
        try:
            return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return look
