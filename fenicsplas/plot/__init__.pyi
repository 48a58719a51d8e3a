from .saving import comparison as comparison
from .saving import field as field
from .saving import load as load
from .saving import loop as loop
