"""`python -m pytest -p tests.gpu.host.plugin -m gpu` runs the GPU's tests on the host."""

from tests.gpu import host

host.install()
