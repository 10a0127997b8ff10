# The public API: every name that the manual offers. `docs/python.md` groups them by use.
# A checkout keeps `jobs` beside this package, where a type checker cannot follow it.

from . import errors as errors
from . import plugin as plugin
from .api import Session as Session
from .archive import Archive as Archive
from .archive.queries import Selection as Selection
from .archive.results import required_rows as required_rows
from .archive.rows import Row as Row
from .archive.rows import fetch_as as fetch_as
from .archive.schema.base import Base as Base
from .archive.schema.base import refers_to as refers_to
from .earth.models import Layers as Layers
from .earth.models import OrientedLayers as OrientedLayers
from .errors import Rejected as Rejected
from .errors import RfdbError as RfdbError
from .errors import UsageError as UsageError
from .export.netcdf import write_netcdf as write_netcdf
from .export.request import ExportRequest as ExportRequest
from .forward.isotropic import synthetic as synthetic
from .forward.oriented import synthetics as synthetics
from .inversion.aniso.problem import AnisoProblem as AnisoProblem
from .inversion.aniso.settings import AnisoSettings as AnisoSettings
from .inversion.sampling.appraisal import appraise as appraise
from .inversion.sampling.neighbourhood import SearchSettings as SearchSettings
from .inversion.sampling.neighbourhood import search as search
from .inversion.sampling.space import Space as Space
from .inversion.sampling.space import one_at_a_time as one_at_a_time
from .jobs.anisotropy.stored import load_anisotropy as load_anisotropy  # type: ignore
from .jobs.common.rf_inputs import FromRfs as FromRfs  # type: ignore
from .jobs.common.rf_inputs import RfRow as RfRow
from .jobs.common.rf_inputs import UsesPrfs as UsesPrfs
from .jobs.common.rf_inputs import as_recorded as as_recorded
from .jobs.vs.stored import load_inversion as load_inversion  # type: ignore
from .parameters import Parameters as Parameters
from .plot.request import Request as Request
from .plot.style import new_figure as new_figure
from .plot.style import print_warning as print_warning
from .queue.kinds import Kind as Kind
from .queue.kinds import Outcome as Outcome
from .receiver.hk import HkSettings as HkSettings
from .receiver.hk import hk_stack as hk_stack
from .receiver.preprocessing import Component as Component
from .receiver.srf import SRecord as SRecord
from .receiver.srf import SrfSettings as SrfSettings
from .receiver.srf import s_receiver_function as s_receiver_function
from .receiver.traces import ReceiverFunction as ReceiverFunction
from .receiver.traces import Trace as Trace

__version__: str
