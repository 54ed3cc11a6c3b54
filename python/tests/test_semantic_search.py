"""The worked example runs as its docstring says, with the real model, which is downloaded from Hugging Face."""

import json
import re
import runpy
import shlex
import subprocess
import sys

import numpy as np
import pytest

from harness import PATIENCE_SECONDS, REPOSITORY, environment

EXAMPLES = REPOSITORY / "python/examples"


def local_search(model, documents, query):
    vectors = model.embed_all([query, *documents.values()]).astype(float)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    scores = dict(zip(documents, vectors[1:] @ vectors[0], strict=True))
    return [(key, pytest.approx(scores[key], abs=1e-6)) for key in sorted(scores, key=scores.get, reverse=True)[:3]]


def test_the_hits_are_those_of_a_local_search_through_changes_and_a_restart(coordinator, workers):
    model = runpy.run_path(str(EXAMPLES / "embedding.py"))["Model"]()
    documents = json.loads((EXAMPLES / "handbook.json").read_text())
    lines = re.findall(r"^    python (semantic_search\.py .*)$", (EXAMPLES / "semantic_search.py").read_text(), re.M)
    add, search, change, remove, search_again = map(shlex.split, lines)

    def run(command):
        variables = environment(SDMM_SERVER=coordinator.url, SDMM_TOKEN=coordinator.token)
        return subprocess.check_output(
            [sys.executable, *command], cwd=EXAMPLES, env=variables, text=True, timeout=PATIENCE_SECONDS
        )

    def checked_keys(command):
        hits = [(key, float(score)) for score, key in re.findall(r"^  +(\S+)  (\S+)$", run(command), re.M)]
        assert hits == [hit for query in command[2:] for hit in local_search(model, documents, query)]
        return [key for key, _ in hits]

    run(add)
    assert checked_keys(search)[::3] == ["salaries", "lost-computers"]

    run(change)
    run(remove)
    documents[change[2]] = change[3]
    del documents[remove[2]]
    coordinator.kill()
    coordinator.start()
    assert "lost-computers" not in checked_keys(search_again)
