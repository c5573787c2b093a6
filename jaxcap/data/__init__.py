"""The data types."""

from jaxcap.data.base import Data as Data
from jaxcap.data.frequencies import Frequencies as Frequencies
from jaxcap.data.histories import Histories as Histories
from jaxcap.data.occasions import OccasionCounts as OccasionCounts
from jaxcap.data.removals import Removals as Removals
from jaxcap.data.sequence import CaptureSequence as CaptureSequence
from jaxcap.data.sites import Sites as Sites
from jaxcap.data.spatial import SpatialCaptures as SpatialCaptures
from jaxcap.data.survey import SiteRemovals as SiteRemovals
