import pytest

from thetastream.bridge.broker import Message
from thetastream.bridge.session import REMEMBERED, Session
from thetastream.errors import SetupError

FORMAT_1 = '{"format":1,"client_id":"gw","topics":["t"],"recent":{"7":597481354},"doubt":0}'


def on(packet_id, **flags):
    return Message("t", b"ON", packet_id, **flags)


def test_checkpoint_of_format_1_still_knows_a_redelivery():
    session = Session.resume(FORMAT_1, None)
    assert (session.client_id, session.topics) == ("gw", ["t"])
    assert not session.admit(on(7, duplicate=True))


def test_only_a_marked_copy_of_a_stored_message_is_left_out():
    session = Session.resume(None, None)
    assert all(session.admit(on(packet_id)) for packet_id in (1, 2, 3))
    session = Session.resume(session.checkpoint(), None)
    resent = [session.admit(on(packet_id, duplicate=True)) for packet_id in (2, 3, 4, 3)]
    assert resent == [False, False, True, False]
    assert session.admit(Message("t", b"OFF", 1, duplicate=True))


def test_with_a_broker_that_reuses_ids_a_copy_is_preferred_to_a_loss():
    session = Session.resume(None, None)
    assert all(session.admit(message) for message in (on(1), on(1), on(1, duplicate=True)))


def test_memory_is_bounded():
    session = Session.resume(None, None)
    assert all(session.admit(on(packet_id)) for packet_id in range(1, 1000))
    assert len(session.recent) == REMEMBERED


def test_another_client_id_is_another_session():
    assert Session.resume(FORMAT_1, "other").admit(on(7, duplicate=True))


@pytest.mark.parametrize("checkpoint", ["line 5", FORMAT_1.replace('"format":1', '"format":2')])
def test_foreign_checkpoint_is_refused(checkpoint):
    with pytest.raises(SetupError, match="another program, or by a newer bridge"):
        Session.resume(checkpoint, None)
