# yaml-language-server: $schema=capacity.schema.json
# mlx_lm.server, kept up and restarted when it hangs.
version: 1

services:
  chat:
    # It has no memory limit of its own, and grows with the context. Calibrate with your longest prompt:
    # `castellan calibrate chat --tokens 65536 --write`.
    ram_budget_mb: 24GB
    cmd: mlx_lm.server --model ~/models/chat-4bit --prompt-cache-size 2 --port ${PORT}
    keep_alive: true
    # Its /health is 200 while it loads and while its generating thread is stuck, so both probes ask for a token.
    # Give no model name: it would unload its own model to load that one. The gateway sends "default_model".
    liveness: {type: inference, timeout_s: 60}
    busy: {log_pattern: 'Prompt processing progress'}
    # Under pressure, hold it still if it has passed its budget or keeps growing.
    on_pressure: pause
