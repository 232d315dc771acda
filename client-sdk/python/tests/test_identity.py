import json
import shutil
from pathlib import Path

import pytest

from steelyard import SteelyardError
from steelyard.identity import load_identity

RELEASED = sorted((Path(__file__).parents[3] / "test/released").glob("*/python-device"))


def test_an_identity_is_kept_for_each_id_and_is_private(tmp_path):
    ids = [None, "a", "A", "../a"]
    identities = [load_identity(tmp_path / "state", name) for name in ids]
    assert identities == [load_identity(tmp_path / "state", name) for name in ids]
    assert len({identity.secret for identity in identities}) == 4
    assert [path.stat().st_mode & 0o777 for path in (tmp_path / "state").iterdir()] == [0o600] * 4


@pytest.mark.parametrize(
    ("text", "message"), [("{", "damaged"), ('{"version": 1}', "damaged"), ('{"version": 2}', "newer")]
)
def test_a_record_that_cannot_be_read_is_left_as_it_is(tmp_path, text, message):
    (tmp_path / "device.identity.json").write_text(text)
    with pytest.raises(SteelyardError, match=message):
        load_identity(tmp_path, None)
    assert (tmp_path / "device.identity.json").read_text() == text


def test_the_identities_that_releases_stored_are_found_under_their_ids(tmp_path):
    assert RELEASED
    for folder in RELEASED:
        state = shutil.copytree(folder, tmp_path / folder.parent.name)
        stored = [json.loads(path.read_text()) for path in state.iterdir()]
        found = [load_identity(state, name) for name in (None, "Site ä")]
        assert {(each.id, each.secret) for each in found} == {(each["id"], each["secret"]) for each in stored}
