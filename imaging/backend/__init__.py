"""The device choice, and the CPU twins of the CUDA kernels. Nothing else belongs here."""

__all__: list[str] = []
