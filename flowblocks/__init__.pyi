# The public surface, which docs/python.md describes.

from .analysis.estimate import estimate as estimate
from .analysis.estimate import run_stages as run_stages
from .analysis.recording import Recording as Recording
from .analysis.recording import read as read
from .analysis.result import Collector as Collector
from .analysis.result import Result as Result
from .blocks.base.own_estimator import TrackingEstimator as TrackingEstimator
from .blocks.base.own_estimator import WindowEstimator as WindowEstimator
from .blocks.base.own_method import OwnDictionary as OwnDictionary
from .blocks.base.own_method import Solver as Solver
from .blocks.sources.array_source import ArraySource as ArraySource
from .core.block import Block as Block
from .core.block import Port as Port
from .core.block import Source as Source
from .core.chunks import Frames as Frames
from .core.chunks import Phasors as Phasors
from .core.chunks import Readings as Readings
from .core.chunks import Samples as Samples
from .core.composite import Composite as Composite
from .core.errors import FlowError as FlowError
from .core.errors import RunError as RunError
from .core.graph import Graph as Graph
from .core.parameters import Record as Record
from .core.parameters import param as param
from .core.run import Run as Run
from .core.status import Mark as Mark
from .core.status import Status as Status
from .core.streams import Channel as Channel
from .core.streams import Quantity as Quantity
from .core.streams import Stream as Stream
from .flow.catalogue import load_flow as load_flow
from .flow.flowfile import save_flow as save_flow
from .flow.plugins import load_plugin as load_plugin
from .testbench.sweep import sweep as sweep
from .testbench.sweep_table import SweepTable as SweepTable

__version__: str
