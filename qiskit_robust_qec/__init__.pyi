from . import codes as codes
from . import noise as noise
from .core._errors import ConvergenceWarning as ConvergenceWarning
from .core._errors import InputError as InputError
from .core._errors import MissingExtraError as MissingExtraError
from .core._errors import NoiseWarning as NoiseWarning
from .core._errors import TooLargeError as TooLargeError
from .core._limits import memory_limit as memory_limit
from .core._limits import set_memory_limit as set_memory_limit
from .core._system import ErrorSystem as ErrorSystem
from .design._design import Design as Design
from .design._fixed import optimize_encoding as optimize_encoding
from .design._fixed import optimize_recovery as optimize_recovery
from .design._joint import optimize as optimize
from .noise._ensemble import Ensemble as Ensemble

__version__: str
