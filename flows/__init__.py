"""The Prefect flows and the `ots` command. The flows are imported when first used."""

import os
from typing import TYPE_CHECKING

from ots.lazy import lazy_attributes

if TYPE_CHECKING:
    from flows.orchestration.definitions import ingest, sweep

__all__ = ["ingest", "sweep"]

# Prefect reads these as it is imported, and the processes it starts inherit them.
os.environ["DO_NOT_TRACK"] = "1"
os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"
os.environ["PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY"] = "false"
os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS", "300")

__getattr__ = lazy_attributes(__name__, dict.fromkeys(__all__, "flows.orchestration.definitions"))
