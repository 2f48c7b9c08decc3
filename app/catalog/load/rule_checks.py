"""Checks a targeting rule's keys, and the exchanges and the categories that it names."""

from app.catalog.load.context import LoadContext
from app.catalog.load.source_files import Location
from app.catalog.schema.line_items import Rule
from app.catalog.schema.sections import Catalog
from app.catalog.taxonomies import CONTENT_TAXONOMIES, CONTENT_TAXONOMY_1, Taxonomies
from bidder_core.features import suggestion

_FEATURES_TAKING = {
    "all": ("segment", "content_category"),
    "min": ("viewability",),
    "km": ("geo_radius",),
    "open_auction": ("deal_id", "deal_list"),
}


def check_options(feature: str, rule: Rule) -> None:
    """Raise ValueError if the rule has a key that its feature does not take."""
    given = {key for key, value in rule if value is not None}
    for key in sorted(given & _FEATURES_TAKING.keys()):
        if feature not in _FEATURES_TAKING[key]:
            raise ValueError(f"'{key}' is only for {' and '.join(_FEATURES_TAKING[key])}")
    if feature == "viewability" and given != {"min"}:
        raise ValueError("viewability takes only a minimum, such as {min: 0.7}")
    if rule.all == []:
        raise ValueError(f"{feature}: all is empty")
    if rule.open_auction is not None and not given & {"include", "include_file"}:
        raise ValueError(f"{feature}: open_auction needs deals to include")


def check_exchanges(rule: Rule, catalog: Catalog, load_context: LoadContext, at: Location) -> None:
    """Record an error for each exchange that a rule names and the catalog lacks."""
    for side in ("include", "exclude"):
        for index, literal in enumerate(getattr(rule, side) or ()):
            if (name := str(literal).strip()) not in catalog.exchanges:
                cause = f"there is no exchange '{name[:60]}'{suggestion(name, catalog.exchanges)}"
                load_context.error((*at, side, index), cause)


def check_content_categories(
    codes: list[str], taxonomies: Taxonomies, load_context: LoadContext, at: Location
) -> None:
    """Record an error for each text that is no code, and a warning if a code's tree is unknown."""
    for code in codes:
        fitting = [t for t in CONTENT_TAXONOMIES if not taxonomies.fault_of(t, code)]
        if not fitting:
            hint = taxonomies.fault_of(CONTENT_TAXONOMY_1, code)
            load_context.error(at, f"expected a content category's code: {hint}")
        elif not any(map(taxonomies.has_tree, fitting)):
            cause = f"no content taxonomy in taxonomy_files has {code}"
            load_context.warning(at, f"{cause}, so the categories under it do not match")
