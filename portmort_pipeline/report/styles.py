"""The colours of charts, and the formats of numbers in listings."""

BLUE, ORANGE, GREEN, PURPLE, RED, GREY = "#1f5fa8", "#d9730d", "#1b8a5a", "#7b52ab", "#c0392b", "#7a8591"
PALETTE = (BLUE, ORANGE, GREEN, PURPLE, RED, "#1a9cb0", "#8a6d1f", GREY)
TEXT, COUNT, DATE, PERCENT = "", ",.0f", "%Y-%m-%d", ".1%"
FIGURE = "s"  # already written out, and set to the right like any number


def interval_columns(form: str, prefix: str = "") -> dict[str, tuple[str, str]]:
    return {f"{prefix}low": ("95% from", form), f"{prefix}high": ("95% to", form)}
