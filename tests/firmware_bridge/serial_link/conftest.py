import json

import pytest


@pytest.fixture(scope="session")
def receiver_vectors(shared):
    vectors = json.loads((shared / "reference/vectors.json").read_text())["vectors"]
    return {vector["id"]: vector for vector in vectors if vector["type"].startswith("dexcom_receiver.")}
