"""An index is made by its first add, follows its changes, and is the same in every process."""

import multiprocessing
import pickle
import re

import numpy as np
import pytest

import sdmm
from harness import PATIENCE_SECONDS, REPOSITORY
from relay import Relay, unharmed

VECTORS = np.random.default_rng(0).standard_normal((20, 16), np.float32)
KEYS = [f"doc/{number}" for number in range(20)]


def test_an_index_that_nothing_was_added_to_is_empty(client):
    index = client.index("new")
    index.add([], VECTORS[:0])
    index.remove([])
    assert (len(index), list(index), "a" in index, index.get("a"), index.matrix) == (0, [], False, None, None)
    assert (list(index.search(VECTORS[0])), index.search(VECTORS[:2]).keys) == ([], [[], []])
    with pytest.raises(sdmm.Error, match="no key 'a'"):
        index.remove("a")
    assert client.matrices() == []


def test_a_search_follows_every_change(client, workers):
    index = client.index("docs", metric="l2")
    index.add(KEYS[0], VECTORS[0])
    index.add(KEYS[1:], VECTORS[1:])
    status = index.matrix.status()
    assert (status["name"], status["plan"]["leakage"]) == ("docs", 0)
    assert len(status["plan"]["moduli"]) <= 3
    assert index.search(VECTORS, top=1).keys == [[key] for key in KEYS]

    index.upsert(["doc/3", "new"], -VECTORS[:2])
    index.remove("doc/5")
    assert index.search(-VECTORS[0], top=1)[0] == ("doc/3", 0, 3)
    assert set(index.search(VECTORS[5], top=100).keys) == set(index) == {*KEYS, "new"} - {"doc/5"}
    assert index.search(VECTORS[2], among={"new", "doc/2"}).keys == ["doc/2", "new"]
    assert (len(index), "new" in index, "doc/5" in index, None in index) == (20, True, False, False)
    np.testing.assert_array_equal(index.get("new"), -VECTORS[1])
    assert [vector is None for vector in index.get(["doc/5", "doc/6"])] == [True, False]

    index.remove(list(index))
    assert (len(index), index.search(VECTORS[:2]).keys) == (0, [[], []])
    index.matrix.renew()
    index.add("doc/5", VECTORS[5])
    assert index.search(VECTORS[0]).keys == ["doc/5"]


def test_an_index_of_several_megabytes_is_renewed_and_exported(client, workers):
    vectors = np.random.default_rng(0).standard_normal((3000, 384), np.float32)
    index = client.index("docs", metric="cosine")
    index.add(range(2999), vectors[:-1])
    index.add(2999, vectors[-1])
    index.matrix.renew()
    assert index.search(vectors[[0, 1365, 2999]], top=1).keys == [[0], [1365], [2999]]
    np.testing.assert_array_equal(index.matrix.to_numpy(), vectors)


def test_keys_come_back_as_they_were_given(client, workers):
    client.index("ids").add(np.array([7, 0, 2**63], np.uint64), VECTORS[:3])
    index = client.index("ids", metric="cosine")
    index.add(["7", -4, "int:07"], VECTORS[3:6])
    assert [hits.keys[0] for hits in index.search(VECTORS[:6])] == list(index) == [7, 0, 2**63, "7", -4, "int:07"]
    assert index.search(VECTORS[3], among=[np.int32(7)]).keys == [7]
    index.remove(np.int64(7))
    assert (7 in index, "7" in index, False in index) == (False, True, False)


def test_mistakes_are_named_and_change_nothing(client):
    index = client.index("docs")
    index.add(KEYS[:2], VECTORS[:2])
    client.store(VECTORS, name="plain")
    for attempt, kind, message in [
        (lambda: index.add(KEYS[1:3], VECTORS[1:3]), sdmm.Error, "doc/1"),
        (lambda: index.add(KEYS[2:4], VECTORS[2]), ValueError, "1 rows and 2 keys"),
        (lambda: index.add([], VECTORS[2]), ValueError, "1 rows and 0 keys"),
        (lambda: index.add(1.5, VECTORS[2]), TypeError, "a text or an integer"),
        (lambda: index.add("int:5", VECTORS[2]), ValueError, "the integer 5"),
        (lambda: index.remove(KEYS[1:3]), sdmm.Error, "doc/2"),
        (lambda: client.index("docs", metric="cos"), ValueError, "metric must be"),
        (lambda: client.index(None), ValueError, "name"),
        (lambda: client.index("plain"), sdmm.Error, "has no keys"),
        (lambda: client.index("other", colour=1).add("a", VECTORS[0]), sdmm.Error, "colour"),
    ]:
        with pytest.raises(kind, match=message):
            attempt()
    assert list(index) == KEYS[:2]


def test_single_precision_is_sent_as_it_is_and_a_search_is_one_request(coordinator, workers):
    bodies = []

    def note_body(exchange):
        bodies.append(exchange.body)
        unharmed(exchange)

    with Relay(coordinator.url, unharmed, otherwise=note_body) as relay:
        index = sdmm.Client(relay.url, coordinator.token).index("docs")
        index.add(KEYS[:19], VECTORS[:19])
        index.add(KEYS[19], VECTORS[19])
        index.search(VECTORS[0])
    created, added, searched = bodies[-3:]
    assert VECTORS[:19].tobytes() in created
    assert VECTORS[19].tobytes() in added
    assert VECTORS[0].tobytes() in searched


def test_the_loser_of_a_race_to_make_it_adds_to_the_winners(client, coordinator):
    def let_another_win(exchange):
        client.index("docs").add("winner", VECTORS[0])
        unharmed(exchange)

    with Relay(coordinator.url, unharmed, unharmed, let_another_win) as relay:
        sdmm.Client(relay.url, coordinator.token).index("docs").add("loser", VECTORS[1])
        assert relay.paths[2] == "/v1/matrices"
    assert list(client.index("docs")) == ["winner", "loser"]


@pytest.mark.filterwarnings("ignore:.*fork.*may lead to deadlocks:DeprecationWarning")
def test_processes_fill_one_index(client):
    index = client.index("docs")
    with multiprocessing.get_context("fork").Pool(4) as pool:
        pool.starmap_async(index.add, zip(KEYS, VECTORS, strict=True), chunksize=1).get(PATIENCE_SECONDS)
    np.testing.assert_array_equal(index.get(KEYS), VECTORS)
    assert len(client.matrices()) == 1


def test_a_handle_follows_the_name(client):
    index = client.index("docs")
    index.add("old", VECTORS[0])
    copy = pickle.loads(pickle.dumps(index))
    index.matrix.delete()
    index.add("new", VECTORS[1, :4])
    assert list(copy) == ["new"]


def test_the_manuals_index(client, workers, capsys):
    blocks = re.findall(r"```python\n(.*?)```", (REPOSITORY / "docs/python.md").read_text(), re.DOTALL)
    (block,) = (block for block in blocks if "client.index(" in block)
    exec(block, {"client": client})
    assert capsys.readouterr().out.split()[0] == "page-7"
    assert len(client.index("documents")) == 999
