"""Turns texts into vectors on this machine, with a sentence-embedding model from Hugging Face in ONNX form."""

from collections.abc import Sequence

import numpy as np
import onnxruntime  # type: ignore[import-untyped, import-not-found, unused-ignore]
from huggingface_hub import hf_hub_download  # type: ignore[import-not-found, unused-ignore]
from numpy.typing import NDArray
from tokenizers import Tokenizer, Truncation  # type: ignore[import-not-found, unused-ignore]

USUAL_MODEL = "Xenova/all-MiniLM-L6-v2"
MOST_TOKENS = 256


class Model:
    def __init__(self, name: str = USUAL_MODEL) -> None:
        tokenizer = Tokenizer.from_pretrained(name)
        tokenizer.padding = None
        tokenizer.truncation = Truncation(max_length=MOST_TOKENS)
        self._tokenizer = tokenizer.compile()
        self._session = onnxruntime.InferenceSession(hf_hub_download(name, "onnx/model.onnx"))

    def embed(self, text: str) -> NDArray[np.float32]:
        """The mean of the model's vectors for the text's tokens."""
        ids = np.array([self._tokenizer.encode(text).ids], np.int64)
        offered = {"input_ids": ids, "attention_mask": np.ones_like(ids), "token_type_ids": np.zeros_like(ids)}
        inputs = {wanted.name: offered[wanted.name] for wanted in self._session.get_inputs()}
        token_vectors = self._session.run(None, inputs)[0][0]
        return np.asarray(token_vectors.mean(axis=0), np.float32)

    def embed_all(self, texts: Sequence[str]) -> NDArray[np.float32]:
        return np.stack([self.embed(text) for text in texts])
