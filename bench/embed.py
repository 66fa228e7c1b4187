"""Write all-MiniLM-L6-v2 embeddings of 30,000 of WordNet's definitions, in random order.

It needs WordNet 3.0 (Princeton University), which Debian's `wordnet-base` installs, and
`pip install onnxruntime "tokenizers<1" huggingface_hub`. It downloads the model.
"""

import argparse
from pathlib import Path

import numpy as np

COUNT, BATCH = 30_000, 64


def definitions(folder):
    """A synset's line ends in its gloss: a bar, the definition, and any quoted examples."""
    found = set()
    for part in ("noun", "verb", "adj", "adv"):
        for line in (folder / f"data.{part}").read_text(encoding="utf-8").splitlines():
            if not line.startswith(" "):
                found.add(line.split(" | ", 1)[1].split('; "')[0].strip())
    return np.random.default_rng(0).permutation(sorted(found))[:COUNT].tolist()


def main():
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="the .npy file to write")
    parser.add_argument("--wordnet", type=Path, default="/usr/share/wordnet", metavar="FOLDER")
    args = parser.parse_args()
    model = "Xenova/all-MiniLM-L6-v2"
    tokenizer = Tokenizer.from_file(hf_hub_download(model, "tokenizer.json"))
    tokenizer.enable_padding()
    session = onnxruntime.InferenceSession(hf_hub_download(model, "onnx/model.onnx"))
    texts = definitions(args.wordnet)
    by_length = np.argsort([len(text) for text in texts])  # Then a batch needs little padding.
    vectors = np.empty((len(texts), 384), np.float32)
    for start in range(0, len(texts), BATCH):
        rows = by_length[start : start + BATCH]
        batch = tokenizer.encode_batch([texts[row] for row in rows])
        ids = np.array([one.ids for one in batch])
        mask = np.array([one.attention_mask for one in batch])
        inputs = {"input_ids": ids, "attention_mask": mask, "token_type_ids": np.zeros_like(ids)}
        pooled = (session.run(None, inputs)[0] * mask[:, :, None]).sum(axis=1)
        vectors[rows] = pooled / np.linalg.norm(pooled, axis=1, keepdims=True)
    np.save(args.file, vectors)


if __name__ == "__main__":
    main()
