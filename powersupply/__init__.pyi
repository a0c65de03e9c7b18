from .lines import Imbalance as Imbalance
from .lines import Lines as Lines
from .noise import OrnsteinUhlenbeck as OrnsteinUhlenbeck
from .programme import BiasedSine as BiasedSine
from .rectifier import Rectifier as Rectifier
from .ripple import Ripple as Ripple
from .switching import SwitchingSupply as SwitchingSupply
from .waveform import analyse_waveform as analyse_waveform
