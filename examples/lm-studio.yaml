# yaml-language-server: $schema=capacity.schema.json
# LM Studio 0.4 or later, with its server switched on.
version: 1

services:
  gpt-oss:
    ram_budget_mb: 16GB # `lms load --estimate-only MODEL` gives a first figure
    lmstudio: openai/gpt-oss-20b
    evictable: true

# A model that someone loads in the app's window is no service. This stops it from growing when memory is short.
hogs:
  - {pattern: '\.lmstudio/', on_pressure: pause, min_mb: 4GB}
