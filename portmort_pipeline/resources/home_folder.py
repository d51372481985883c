"""The home, as a Dagster resource."""

import dagster as dg


class HomeFolder(dg.ConfigurableResource):
    """The folder that holds the settings, the extracts and the results."""

    path: str
