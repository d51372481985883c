"""One call of the kernel: the pieces of a panel and a stratum, with all that does not depend on the parameters."""

from dataclasses import dataclass

import numpy as np

from portmort_pipeline.dates import DAYS_IN_YEAR, Cuts, Floats
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.likelihood.kernel import FEATURES
from portmort_pipeline.models.likelihood.panels import Panel, make_panels
from portmort_pipeline.models.likelihood.pieces import Pieces, cut_pieces
from portmort_pipeline.models.terms.calendar import Calendar
from portmort_pipeline.models.terms.model_terms import Terms


@dataclass(frozen=True)
class PanelPass:
    """A pass over select pieces adds only the difference that selection makes to their ultimate hazard."""

    terms: Terms
    panel: Panel
    calendar: Calendar
    stratum: int
    pieces: Pieces
    loadings: Floats  # how much of each of the kernel's features goes into A, and then into its derivatives

    @property
    def amounts(self) -> Floats:
        return self.pieces.amount if self.terms.spec.amount else np.empty(0)

    @property
    def taper_cubics(self) -> Floats:
        return self.terms.life.intercept_shape[self.pieces.block_segment]

    @property
    def node_times(self) -> Floats:
        return self.panel.nodes / self.terms.life.age_span

    def node_cubics(self, parameters: Floats) -> Floats:
        """Blocks × 4 × nodes: log A as a cubic in t, before the amount effect and selection."""
        scaled = self.terms.life.time_scale(self.panel.nodes) * parameters[self.terms.life_part]
        shapes = self.loadings[:, 1:][:, self.terms.life_part, :4]
        return np.ascontiguousarray(shapes.transpose(0, 2, 1) @ scaled.T)

    def exits(self, parameters: Floats) -> Cuts:
        """A select piece ends where the selection does. The curve is flat there, so the nearest midnight serves."""
        pieces = self.pieces
        if not len(pieces.commenced):
            return pieces.exit
        term_days = round(np.exp(parameters[self.terms.selection_part][1]) * DAYS_IN_YEAR)
        return (pieces.commenced + np.int32(term_days)).clip(pieces.entry, pieces.exit)

    def selection(self, parameters: Floats) -> tuple[Floats, float, float]:
        """As the kernel takes it: each piece's origin of duration, the initial effect, and the scale from t to u."""
        initial, log_term = parameters[self.terms.selection_part] if self.terms.spec.selection else (0.0, 0.0)
        return self.pieces.duration_origin, float(initial), float(self.terms.life.age_span * np.exp(-log_term))


def panel_passes(experience: Experience, terms: Terms, panel_years: float, select_years: float = 0) -> list[PanelPass]:
    """Over all the experience, or over the first `select_years` of the lives that began their pensions."""
    panels = make_panels(experience.years, terms.time, panel_years)
    pieces = cut_pieces(experience, terms, panels, select_years)
    calendars = {number: terms.time.at(panels[number].points) for number in {number for number, _ in pieces}}
    return [
        PanelPass(terms, panels[number], calendars[number], stratum, own, _loadings(terms, own))
        for (number, stratum), own in pieces.items()
    ]


def _loadings(terms: Terms, pieces: Pieces) -> Floats:
    life, blocks = terms.life, len(pieces.block_segment)
    loadings = np.zeros((blocks, 1 + terms.time_part.start, FEATURES))
    loadings[:, 0, 0] = 1
    shapes = np.stack([parameter.shape for parameter in life.parameters], axis=1)[pieces.block_segment]
    loadings[:, 1:][:, terms.life_part, :4] = shapes * life.membership(pieces.block_codes, blocks)[:, :, None]
    if terms.spec.amount:
        loadings[:, 1:][:, terms.amount_part, -2:] = np.eye(2)
    return loadings
