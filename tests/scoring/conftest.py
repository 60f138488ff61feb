import importlib.util

import pytest


@pytest.fixture(scope="session")
def referee(shared):
    """The independent scoring program, as a module."""
    spec = importlib.util.spec_from_file_location("referee", shared / "tools" / "score.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
