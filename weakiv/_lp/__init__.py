"""Local projections with instruments, built on WeakIVModel."""
