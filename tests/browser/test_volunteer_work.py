"""Tabs as the only workers: every type of share, and stored matrices."""

import numpy as np
import pytest
from playwright.sync_api import expect

from harness import PATIENCE_SECONDS, eventually
from prefix_proxy import Gate
from steps import A, B, npy, share_states, store, times, total

rng = np.random.default_rng(20)

# Each crosses the edges of the kernel's blocks, of its thin path, or of the pool's bands and slabs.
SHAPES = [(1, 1, 1), (5, 2500, 1), (7, 9, 2), (253, 245, 7), (14, 1000, 485), (13, 45_000, 27)]
MULTIPLY = """async ([dtype, moduli, [rows, inner, columns]]) => {
    const load = (file) => import(`./static/volunteer/${file}`);
    const [{ Pool }, { TYPES }] = await Promise.all([load("compute/pool.js"), load("work/npy.js")]);
    const [pool, type, planes] = [(window.pool ??= new Pool(2, console.error)), TYPES.get(dtype), moduli?.length ?? 1];
    const task = { type, moduli, planes, rows, inner, columns };
    const entry = (at) => (moduli ? 250 - ((at * at) % 7) : ((at * at) % 23) - 11);
    const [a, b] = [rows, columns].map((length) => new type.Scalars(planes * length * inner * type.parts));
    for (const side of [a, b]) for (let at = 0; at < side.length; at++) side[at] = entry(at + side.length);
    const [bands, result] = [pool.allocateBands(task), new type.Scalars(planes * rows * columns * type.parts)];
    bands.reduce((at, { entries }) => (entries.set(a.subarray(at, at + entries.length)), at + entries.length), 0);
    await pool.multiply(task, { bands, b, result }, new AbortController().signal, () => {});
    return result.join(" ");
}"""


@pytest.mark.parametrize("dtype", ["float32", "float64", "complex64", "complex128", "uint8"])
def test_the_kernel_is_exact_on_integers_and_on_the_largest_residues(page, dtype):
    moduli = [251, 255] if dtype == "uint8" else None
    is_complex = dtype.startswith("complex")

    def side(*shape):
        count = np.prod(shape) * (2 if moduli or is_complex else 1)
        squares = np.arange(count, 2 * count) ** 2
        entries = (250 - squares % 7 if moduli else squares % 23 - 11).astype(float)
        return (entries.view(complex) if is_complex else entries).reshape(-1, *shape)

    page.goto("volunteer")
    for rows, inner, columns in SHAPES:
        product = side(rows, inner) @ side(inner, columns)
        wanted = product % np.reshape(moduli, (2, 1, 1)) if moduli else product.view(float)
        found = page.evaluate(MULTIPLY, [dtype, moduli, [rows, inner, columns]])
        np.testing.assert_array_equal(np.array(found.split(), float), wanted.ravel())


def test_three_tabs_complete_jobs_and_no_token_gets_out(coordinator, proxy, client, volunteer, tmp_path_factory):
    tokens = [coordinator.enrol(name) for name in ["ada", "bob", "eve"]]
    tabs = [volunteer(token, threads) for token, threads in zip(tokens, "123", strict=True)]
    a = rng.standard_normal((70, 301))
    b = rng.standard_normal((301, 45))
    single = {"precision": "f32", "leakage": 10, "max_error": 1e-2}
    jobs = [
        (a, {}, 1e-6),
        (a, single, 1e-2),
        (a + 2j * a[::-1], {}, 1e-6),
        (a + 2j * a[::-1], single, 1e-2),
        (a, {"leakage": 0}, 1e-13),
    ]
    for left, options, error in jobs:
        product = client.submit(left, b, **options).result(timeout=PATIENCE_SECONDS)
        assert np.linalg.norm(product - left @ b) < error * np.linalg.norm(left @ b)

    log = "".join(path.read_text() for path in tmp_path_factory.getbasetemp().glob("*/coordinator.log"))
    assert "token issued" in log
    for tab, token in zip(tabs, tokens, strict=True):
        expect(total(tab, "Results accepted")).to_have_text(str(len(jobs)))
        assert tab.url == f"{proxy.url}/volunteer"
        assert token not in log + tab.content()
        for line, headers in proxy.requests:
            assert token not in line + str([value for name, value in headers.items() if name != "Authorization"])


def test_two_tabs_with_one_token_are_one_party(coordinator, proxy, client, volunteer):
    token = coordinator.enrol("ada")
    tabs = [volunteer(token), volunteer(token)]
    job = client.submit(A, B)
    eventually(lambda: share_states(coordinator, job) == ["accepted", "open", "open"])
    coordinator.start_workers(2)
    job.result(timeout=PATIENCE_SECONDS)
    eventually(lambda: sorted(total(tab, "Results accepted").inner_text() for tab in tabs) == ["0", "1"])
    assert len(proxy.seen("GET .*/a$")) == 1


@pytest.mark.parametrize("options", [{}, {"leakage": 0}])
def test_a_stored_share_is_downloaded_once(coordinator, proxy, volunteer, options):
    tabs = [volunteer(threads=threads) for threads in "123"]
    a = rng.standard_normal((500, 130))
    stored = store(coordinator, a, **options)
    for b in [rng.standard_normal((130, 1)), rng.standard_normal((130, 9)), 1j * rng.standard_normal((130, 1))]:
        np.testing.assert_allclose(times(coordinator, stored, b), a @ b, atol=1e-4)
    assert len(proxy.seen("GET .*/a$")) == 3
    for tab in tabs:
        expect(total(tab, "Kept for reuse")).to_contain_text("1 share,")


def test_the_least_recently_used_share_makes_room(coordinator, proxy, volunteer):
    coordinator.start_workers(2)
    volunteer(memory="64 MiB")
    # Each share takes 23 MiB, so two fit.
    a = np.ones((3000, 1000))
    b = np.ones((1000, 1))
    stored = {name: store(coordinator, a, scheme="dft", partitions=[1]) for name in "xyz"}
    downloads = []
    for name in "xyxzxy":
        np.testing.assert_allclose(times(coordinator, stored[name], b), a @ b, rtol=1e-4)
        downloads.append(len(proxy.seen("GET .*/a$")))
    assert downloads == [1, 2, 2, 3, 3, 4]


def test_a_stored_share_is_kept_though_its_lease_has_ended(coordinator, proxy, volunteer):
    proxy.on("GET .*/a$", gate := Gate())
    coordinator.start_workers(2)
    tab = volunteer()
    stored = store(coordinator, np.array(A, float), scheme="dft", partitions=[1])
    fields = {"options": '{"lease_seconds": 3}', "b": ("b.npy", npy(np.array(B, float)))}
    job = coordinator.request("POST", f"{stored}/jobs", fields=fields).json()
    eventually(lambda: proxy.seen("GET .*/a$"))
    coordinator.request("POST", f"/v1/jobs/{job['id']}/cancel")
    heartbeats = len(proxy.seen("heartbeat"))
    eventually(lambda: len(proxy.seen("heartbeat")) > heartbeats)
    gate.set()
    expect(total(tab, "No longer needed")).to_have_text("1")

    np.testing.assert_allclose(times(coordinator, stored, np.array(B, float)), np.dot(A, B), rtol=1e-6)
    assert len(proxy.seen("GET .*/a$")) == 1
