"""The device choice, and the CPU twins of the CUDA kernels."""

__all__: list[str] = []
