"""Writes a tiny Llama with random weights and a byte tokenizer into the folder given, for mlx_lm.server."""
import json
import sys
from pathlib import Path

import mlx.core as mx
from mlx.utils import tree_flatten
from mlx_lm.models import llama
from tokenizers import Tokenizer, decoders, models, pre_tokenizers

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)

words = sorted(pre_tokenizers.ByteLevel.alphabet()) + ["</s>"]
tokenizer = Tokenizer(models.BPE({word: index for index, word in enumerate(words)}, []))
tokenizer.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False)
tokenizer.decoder = decoders.ByteLevel()
tokenizer.save(str(folder / "tokenizer.json"))
template = "{% for m in messages %}{{ m.role }}: {{ m.content }}\n{% endfor %}assistant:"
tokenizer_config = {"tokenizer_class": "PreTrainedTokenizerFast", "eos_token": "</s>", "chat_template": template}
(folder / "tokenizer_config.json").write_text(json.dumps(tokenizer_config))

config = {
    "model_type": "llama",
    "hidden_size": 64,
    "intermediate_size": 128,
    "num_hidden_layers": 2,
    "num_attention_heads": 2,
    "rms_norm_eps": 1e-5,
    "vocab_size": len(words),
    "tie_word_embeddings": False,
    "eos_token_id": len(words) - 1,
}
(folder / "config.json").write_text(json.dumps(config))

mx.random.seed(1)
weights = dict(tree_flatten(llama.Model(llama.ModelArgs.from_dict(config)).parameters()))
# Only letters can win, so a reply is valid text and runs to its max_tokens.
is_letter = mx.array([[word.isascii() and word.isalpha()] for word in words])
weights["lm_head.weight"] *= is_letter * 20
mx.save_safetensors(str(folder / "model.safetensors"), weights)
