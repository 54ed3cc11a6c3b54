"""Plans, job handles, and the errors that they raise."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import sdmm
from harness import PATIENCE_SECONDS, eventually

A, B, PRODUCT = [[1, 2], [3, 4]], [[5, 6], [7, 8]], [[19, 22], [43, 50]]


def test_a_job_outlasts_a_timeout_and_completes(client, coordinator):
    job = client.submit(A, B)
    with pytest.raises(TimeoutError, match="waiting for workers"):
        job.result(timeout=0.05)
    assert job.state in ("encoding", "running")
    assert job.measured_error is None

    coordinator.start_workers(3)
    np.testing.assert_allclose(job.result(), PRODUCT, rtol=1e-6)
    assert job.state == "completed"
    assert 0 < job.measured_error < 1e-6


def test_a_long_wait_is_explained_and_ends_with_a_cancellation(client, monkeypatch, caplog):
    monkeypatch.setattr("sdmm._coordinator_job.POLL_SECONDS", 0.01)
    job = client.submit(A, B)
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(job.result, PATIENCE_SECONDS)
        eventually(lambda: "is waiting for workers" in caplog.text)
        client.job(job.id).cancel()
    assert waiting.exception().code == "cancelled"
    assert caplog.text.count("is waiting for workers") == 1


def test_a_job_is_found_by_its_id_and_gives_a_matrix(client, workers):
    found = client.job(client.submit([1, 2], [3, 4]).id)
    np.testing.assert_allclose(found.result(), [[11.0]], rtol=1e-6, strict=True)


def test_options_reach_the_plan_as_python_or_numpy_values(client):
    job = client.submit(A, B, scheme="gasp", partitions=np.array([2, 1]), colluding=np.int64(2), leakage=1e-3)
    plan = job.status()["plan"]
    assert (plan["scheme"], plan["partitions"], plan["colluding"], plan["leakage"]) == ("gasp", [2, 1], 2, 1e-3)


def test_a_cancelled_job_has_no_result(client):
    job = client.submit(A, B)
    job.cancel()
    assert job.state == "cancelled"
    with pytest.raises(sdmm.JobFailed) as raised:
        job.result()
    assert raised.value.code == "cancelled"


def test_a_failed_job_raises_its_failure(client, workers):
    job = client.submit([[1e200]], [[1e200]])
    with pytest.raises(sdmm.JobFailed) as raised:
        job.result()
    assert raised.value.code == "product_overflow"
    assert raised.value.detail == job.status()["failure"]["detail"]


def test_a_deleted_job_is_gone(client):
    job = client.submit(A, B)
    job.delete()
    job.delete()
    with pytest.raises(sdmm.Error) as raised:
        client.job(job.id)
    assert (raised.value.code, raised.value.status) == ("not_found", 404)


def test_a_plan_needs_only_a_shape(client):
    plan = client.plan((100, 200, 300), field="complex", scheme="dft", partitions=[4])
    assert (plan["shape"], plan["field"], plan["shares"]) == ([100, 200, 300], "complex", 6)


def test_a_refusal_suggests_options_that_work(client):
    options = {"leakage": 1e-14}
    with pytest.raises(sdmm.Error) as raised:
        client.submit(A, B, **options)
    refusal = pickle.loads(pickle.dumps(raised.value))
    assert (refusal.code, refusal.status) == ("accuracy_unreachable", 422)
    assert refusal.detail in str(refusal)
    assert refusal.suggestions
    for suggestion in refusal.suggestions:
        plan = client.submit(A, B, **options | suggestion).status()["plan"]
        assert plan["predicted_error"] <= plan["max_error"]


def test_a_misspelt_option_is_named_even_during_a_large_upload(client):
    with pytest.raises(sdmm.Error, match="leekage"):
        client.submit(np.ones((2000, 2000)), np.ones(2000), leekage=1)


def test_a_wrong_token_is_refused(coordinator):
    with pytest.raises(sdmm.Error) as raised:
        sdmm.Client(coordinator.url, "wrong").submit(A, B)
    assert (raised.value.code, raised.value.status) == ("unauthenticated", 401)


@pytest.mark.parametrize("one", [1, np.int64(1)], ids=["int", "int64"])
def test_a_single_partition_count_needs_no_list(client, one):
    assert client.submit(A, B, scheme="dft", partitions=one).status()["plan"]["partitions"] == [1]
    assert client.submit(A, B, partitions=one).status()["plan"]["partitions"] == [1]
    assert client.plan((4, 4, 4), scheme="dft", partitions=2 * one)["partitions"] == [2]


def test_jobs_are_listed_newest_first_across_pages(client, monkeypatch):
    monkeypatch.setattr("sdmm._transport.PAGE_ITEMS", 2)
    jobs = [client.submit(A, B) for _ in range(5)]
    jobs[1].cancel()
    assert [job.id for job in client.jobs()] == [job.id for job in reversed(jobs)]
    assert [(job.id, job.state) for job in client.jobs("cancelled")] == [(jobs[1].id, "cancelled")]
    with pytest.raises(sdmm.Error, match="state"):
        client.jobs("finished")


def test_workers_are_listed(client, coordinator):
    for name in ("first", "second", "third"):
        coordinator.enrol(name)
    coordinator.request("DELETE", f"/v1/workers/{client.workers()[0]['id']}")
    assert [worker["name"] for worker in client.workers()] == ["second", "first"]
    assert [worker["name"] for worker in client.workers(state="revoked")] == ["third"]
