# yaml-language-server: $schema=capacity.schema.json
# What shares the machine with the models.
version: 1

services:
  vm:
    ram_budget_mb: 9GB # the guest's 8 GB, and QEMU's own
    process_pattern: 'qemu-system-.* -name (guest=)?work\b'
    immutable: true # never shed, and woken if something stops it

  # On a Mac a container's memory is part of its engine's VM: declare that VM, or its containers, and not both.
  search:
    ram_budget_mb: 2GB
    container: searxng
    idle_timeout_s: 30m # stopped after this long without CPU or network activity
    evictable: true
    shed_at: yellow

critical_processes: [signal-cli] # also woken and never shed, but with no budget
expendable_processes: ['thumbnail-indexer'] # ended at the first sign of pressure
