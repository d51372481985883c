"""Warn where a portfolio's name may not be what the user meant."""

from difflib import get_close_matches

from portmort_pipeline.cli.screen import say
from portmort_pipeline.store.archive import is_in_use
from portmort_pipeline.store.due import portfolios
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import keys_in
from portmort_pipeline.store.lookalikes import lookalikes
from portmort_pipeline.store.portfolio_names import section_of


def warn_of_names(home: Home, new: set[str]) -> None:
    """Warn of a new portfolio that is another under a new name, and of settings that name no portfolio."""
    settings = home.settings()
    known = [name for name in portfolios(home) if any(is_in_use(home, key) for key in keys_in(home.archive, name))]
    bare = {name.casefold(): name for name in known if section_of(home.root, name, settings.portfolios) is None}
    for section in [each for each in settings.unused(known) if each not in settings.faults]:
        warning = f"Warning: the settings name portfolio '{section}', which has no extracts."
        for near in get_close_matches(section.casefold(), bare, n=1):
            warning += f" Portfolio '{bare[near]}' has no settings of its own. Were those of '{section}' meant?"
        say(warning, "yellow")
    alike = lookalikes(home, {name: keys_in(home.results, name)[::-1] for name in known}) if new else {}
    for name in sorted(new & alike.keys()):
        say(
            f"Warning: the new portfolio '{name}' has the members of '{alike[name]}'. If the two are one, use "
            f"`portmort withdraw` on it, and run the file with --portfolio.",
            "yellow",
        )


def warn_if_respelt(portfolio: str, given: str) -> None:
    """Two schemes whose names differ only in capitals would otherwise be mixed without a word."""
    if portfolio not in given and portfolio.casefold() in given.casefold():
        say(
            f"Warning: '{given}' is taken as portfolio '{portfolio}', as capitals do not count. If it is another "
            "portfolio, give it another name.",
            "yellow",
        )
