"""Searches private documents by meaning. Untrusted workers keep the index and score it, and see only noise.

    pip install huggingface-hub onnxruntime 'tokenizers>=1'
    export SDMM_TOKEN=...
    python semantic_search.py add handbook.json
    python semantic_search.py search "When do I get paid?" "My laptop was stolen"
    python semantic_search.py change salaries "Wages are paid every Friday."
    python semantic_search.py remove lost-computers
    # The index is on the coordinator's disk, so you may restart the coordinator here.
    python semantic_search.py search "When do I get paid?" "My laptop was stolen"

SDMM_SERVER names the coordinator, if it is not http://127.0.0.1:8080. It needs three workers.
"""

import argparse
import json
import os
import sys
from pathlib import Path

from embedding import USUAL_MODEL, Model

import sdmm


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--index", default="handbook", help="its name on the coordinator")
    parser.add_argument("--model", default=USUAL_MODEL, help="its name on Hugging Face")
    actions = parser.add_subparsers(dest="action", required=True)
    actions.add_parser("add").add_argument("documents", type=Path, help="a JSON object of texts, each under its key")
    actions.add_parser("search").add_argument("queries", nargs="+")
    change = actions.add_parser("change")
    change.add_argument("key")
    change.add_argument("text")
    actions.add_parser("remove").add_argument("key")
    return parser.parse_args()


def main(arguments: argparse.Namespace) -> None:
    client = sdmm.Client(os.environ.get("SDMM_SERVER", "http://127.0.0.1:8080"), os.environ["SDMM_TOKEN"])
    index = client.index(arguments.index, metric="cosine")
    # The model runs here, so no text leaves this machine.
    model = Model(arguments.model)

    match arguments.action:
        case "add":
            documents = json.loads(arguments.documents.read_text(encoding="utf-8"))
            index.upsert(documents.keys(), model.embed_all(list(documents.values())))
        case "change":
            index.upsert(arguments.key, model.embed(arguments.text))
        case "remove":
            index.remove(arguments.key)
        case "search":
            all_hits = index.search(model.embed_all(arguments.queries), top=3)
            for query, hits in zip(arguments.queries, all_hits, strict=True):
                print(query)
                for hit in hits:
                    print(f"  {hit.score:9.6f}  {hit.key}")
    print(f"The index has {len(index)} documents.", file=sys.stderr)


if __name__ == "__main__":
    try:
        main(parse_arguments())
    except sdmm.Error as error:
        sys.exit(f"error: {error}")
