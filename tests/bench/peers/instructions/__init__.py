"""Instructions for a reading on aarch64, counted under qemu. `make bench-arm` runs it."""
