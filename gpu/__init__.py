"""CUDA kernels and their CuPy launchers. Importing this package does not touch CUDA."""

__all__: list[str] = []
