from ._errors import DataWarning as DataWarning
from ._errors import FitWarning as FitWarning
from ._errors import InputError as InputError
from ._version import __version__ as __version__
