# yaml-language-server: $schema=capacity.schema.json
# vLLM on a machine whose GPU shares the system's memory.
version: 1

services:
  qwen:
    # vLLM takes its share of the device at once, whatever the model's size, and nine tenths unless told otherwise.
    # The budget is that share of all memory (here of 64 GB), plus its Python processes.
    ram_budget_mb: 36GB
    # With cmd, the engine's children are counted and ended too, although they rename themselves.
    cmd: vllm serve Qwen/Qwen3-14B --gpu-memory-utilization 0.5 --port ${PORT}
    upstream_model: Qwen/Qwen3-14B # it answers only to this name
    load_timeout_s: 15m
    unload_timeout_s: 1m
    # /health stays 200 while the engine is stuck.
    liveness: {type: inference, timeout_s: 60}
