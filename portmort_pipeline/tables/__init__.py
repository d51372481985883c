"""The one definition of each stored table."""

from portmort_pipeline.tables.basis import BASIS_TABLES
from portmort_pipeline.tables.extracts import EXTRACT_TABLES
from portmort_pipeline.tables.models import MODEL_TABLES
from portmort_pipeline.tables.monitoring import MONITORING_TABLES
from portmort_pipeline.tables.nowcast import NOWCAST_TABLES

INFO, SKIPPED = "info", "skipped"  # levels of a note, besides a warning
TABLES = EXTRACT_TABLES | MONITORING_TABLES | NOWCAST_TABLES | MODEL_TABLES | BASIS_TABLES
