"""No message repeats a secret, however it was given by mistake."""

import pytest

from flowblocks import FlowError, load_flow
from flowblocks.core.errors import concealed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "q.password=hunter2"], "--set q.password=hunter2: does not belong"),
        (["--set", "q.Pasword=my hunter2"], "--set q.Pasword=my hunter2: unknown parameter"),
        (["--set", "q.password:hunter2"], "--set q.password:hunter2: write it as BLOCK.PARAM"),
        (["--set", "q.password", "hunter2"], "Got unexpected extra argument (hunter2)"),
        (["--var", "mqtt_password=!hunter2"], "tags such as '!hunter2' are not allowed"),
        (["--set", "q.host=me:hunter2@there"], "--set q.host=me:hunter2@there: must be a name"),
        ([], "cannot reach tcp://me:hunter2@there:8786"),
    ],
)
def test_a_secret_is_concealed(arguments, message):
    assert "hunter2" not in concealed(message, arguments)


def test_and_nothing_else_is():
    message = "--set f.kind=lowpass: parameter 'password': see tcp://127.0.0.1:5000, or a@b.csv"
    assert concealed(message, ["--set", "f.kind=lowpass", "--passband=5000", "a@b.csv"]) == message


@pytest.mark.parametrize(
    "block",
    [
        "type: mqtt_sink, password: hunter2",
        "type: mqtt_sink, password:hunter2",
        "type: mqtt_sink, password: !hunter2 ",
        "type: mqtt_sink, password: *hunter2",
        "type: mqtt_sink, port: 'mqtt://me:hunter2@there'",
    ],
)
def test_nor_does_the_refusal_of_a_flow_repeat_one(block, tmp_path):
    (path := tmp_path / "flow.yaml").write_text(f"version: 2\nblocks:\n  q: {{{block}}}\n")
    with pytest.raises(FlowError, match="line 3") as refusal:
        load_flow(path)
    assert "hunter2" not in str(refusal.value).replace(str(path), "")
