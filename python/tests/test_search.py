"""A stored matrix's search gives the hits of a local one."""

import numpy as np
import pandas as pd
import pytest

import sdmm
from relay import Relay, lose_reply, refuse, unharmed

rng = np.random.default_rng(0)
A = rng.standard_normal((60, 8))
QUERIES = rng.standard_normal((3, 8))
SCORES = {
    "dot": QUERIES @ A.T,
    "cosine": QUERIES @ A.T / np.outer(np.linalg.norm(QUERIES, axis=1), np.linalg.norm(A, axis=1)),
    "l2": ((QUERIES[:, None] - A) ** 2).sum(axis=2),
}


@pytest.mark.parametrize("options", [{}, {"leakage": 0, "accuracy": 1e-2}], ids=["analog", "modular"])
def test_the_hits_are_those_of_a_local_search(client, workers, options):
    stored = client.store(A, **options)
    for metric, scores in SCORES.items():
        best = np.argsort(scores if metric == "l2" else -scores)[:, :4]
        hits = stored.search(QUERIES, 4, metric=metric)
        np.testing.assert_array_equal(hits.rows, best, strict=True)
        np.testing.assert_allclose(hits.scores, np.take_along_axis(scores, best, axis=1), rtol=1e-12, strict=True)
        assert hits.keys is None


def test_hits_are_sequences(client, workers):
    stored = client.store(A, keys=map(str, range(60)), leakage=0)
    many = stored.search(QUERIES)
    one = stored.search(QUERIES[1])
    assert (len(many), len(one), one.scores.shape) == (3, 10, (10,))
    assert list(one) == list(many[1]) == list(zip(many.keys[1], many.scores[1], many.rows[1], strict=True))
    assert one[0] == sdmm.Hit(str(one.rows[0]), pytest.approx(SCORES["dot"][1].max()), SCORES["dot"][1].argmax())
    assert (one[-1].key, one[:2].keys) == (one.keys[9], one.keys[:2])
    assert stored.search(QUERIES[:0]).keys == []
    assert sorted(stored.search(QUERIES[0], among=[np.int64(5), "7"]).rows) == [5, 7]
    assert stored.search(QUERIES, among=[]).keys == [[], [], []]


def test_a_querys_labels_are_aligned(client, workers):
    stored = client.store(pd.DataFrame(A, columns=list("abcdefgh")), leakage=0)
    query = pd.Series(QUERIES[0], index=list("abcdefgh"))
    assert stored.search(query[::-1], 1).rows == [SCORES["dot"][0].argmax()]


def test_what_cannot_be_searched_is_named(client):
    stored = client.store(A)
    for attempt, kind, message in [
        (lambda: stored.search(QUERIES, 0), ValueError, "top must be"),
        (lambda: stored.search(QUERIES, 2.5), ValueError, "top must be"),
        (lambda: stored.search(QUERIES, metric="cos"), ValueError, "metric must be"),
        (lambda: stored.search(QUERIES, among=A[:, 0] > 0), TypeError, "mask"),
        (lambda: stored.search([QUERIES]), ValueError, "3-D"),
        (lambda: stored.search(QUERIES[:, :7]), sdmm.Error, "7"),
        (lambda: stored.search(QUERIES * np.nan), sdmm.Error, "invalid_matrix"),
        (lambda: client.store(1j * A).search(QUERIES), sdmm.Error, "complex"),
    ]:
        with pytest.raises(kind, match=message):
            attempt()


def test_a_search_under_the_local_fallback_says_so(client):
    stored = client.store(A, leakage=0, local_fallback=True)
    with pytest.warns(sdmm.ComputedLocallyWarning):
        assert stored.search(QUERIES[0], 1).rows == [SCORES["dot"][0].argmax()]


def test_a_search_that_leaks_nothing_outlasts_lost_replies(coordinator, workers, pauses):
    with Relay(coordinator.url, unharmed, lose_reply, lose_reply, lose_reply) as relay:
        stored = sdmm.Client(relay.url, coordinator.token).store(A, leakage=0)
        assert stored.search(QUERIES[0], 1).rows == [SCORES["dot"][0].argmax()]


def test_a_search_that_leaks_reaches_the_workers_at_most_twice(client, coordinator, workers, pauses):
    busy = refuse(503, "overloaded", 1)
    with Relay(coordinator.url, unharmed, busy, lose_reply, busy, otherwise=lose_reply) as relay:
        stored = sdmm.Client(relay.url, coordinator.token).store(A)
        with pytest.raises(sdmm.Error, match="unreachable"):
            stored.search(QUERIES)
    assert client.matrix(stored.id).status()["products"] == 2
