"""Federations on one machine are never given the same port."""

from contextlib import ExitStack

from voltfed.federation import ports

HOST = "127.0.0.1"


def test_blocks_that_are_held_never_overlap_even_from_the_same_first_choice(monkeypatch):
    monkeypatch.setattr(ports.secrets, "choice", lambda slots: slots[-1])
    with ExitStack() as holds:
        blocks = [(holds.enter_context(ports.held_block(HOST, count)), count) for count in (7, 100, 7, 20, 7)]
    taken = [port for first, count in blocks for port in range(first, first + count)]
    assert len(set(taken)) == len(taken)


def test_studies_get_their_blocks_in_turn(tmp_path, monkeypatch):
    monkeypatch.setattr(ports, "user_state_path", lambda name: tmp_path)
    monkeypatch.setattr(ports, "_are_free", lambda host, first, count: True)
    taken = [
        port
        for _ in range(300)
        for first in [ports.next_block(HOST, 20)]
        for port in range(first, first + 20)
    ]
    assert len(set(taken)) == len(taken)
