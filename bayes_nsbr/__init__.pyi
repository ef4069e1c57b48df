from ._errors import DataWarning as DataWarning
from ._errors import FitWarning as FitWarning
from ._errors import InputError as InputError
from ._files.arrays import as_maxima as as_maxima
from ._files.read import read_maxima as read_maxima
from ._margins.fit import fit_margins as fit_margins
from ._margins.margins import Margins as Margins
from ._version import __version__ as __version__
