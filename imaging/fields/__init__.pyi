from .covariance import Covariance
from .random_field import RandomField

__all__ = ["Covariance", "RandomField"]
