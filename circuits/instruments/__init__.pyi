from .capture import Capture as Capture
from .capture import Channel as Channel
from .capture import read_capture as read_capture
from .sweep import Sweep as Sweep
from .sweep import read_network as read_network
from .sweep import read_sweep as read_sweep
from .table import Layout as Layout
from .text import FileError as FileError
