"""Warns of the codes on a creative that no seller's list could match."""

from collections.abc import Iterator

from app.catalog.load.context import LoadContext
from app.catalog.load.source_files import Location
from app.catalog.schema.creatives import Creative
from app.catalog.schema.sections import Catalog
from app.catalog.taxonomies import FIRST_VENDOR_TAXONOMY, Taxonomies
from app.common.normalise import store_id_in

_LAST_STANDARD_CODES = {"attributes": 23, "apis": 9}
_FIRST_VENDOR_CODE = 500


def _category_lists(creative: Creative) -> Iterator[tuple[Location, int, tuple[str, ...]]]:
    """Yield each of a creative's lists of categories, with its place and its taxonomy."""
    yield ("categories",), creative.category_taxonomy, creative.categories
    for taxonomy, codes in creative.categories_by_taxonomy.items():
        yield ("categories_by_taxonomy", taxonomy), taxonomy, codes


def _invalid_codes(creative: Creative, taxonomies: Taxonomies) -> Iterator[tuple[Location, str]]:
    """Yield the place of each invalid code, and what is wrong with it."""
    for at, taxonomy, codes in _category_lists(creative):
        for index, code in enumerate(codes):
            if fault := taxonomies.fault_of(taxonomy, code):
                yield (*at, index), f"{fault}, so it is not bid where a request has bcat or acat"
    for key, last in _LAST_STANDARD_CODES.items():
        for index, number in enumerate(getattr(creative, key)):
            if not 1 <= number <= last and number < _FIRST_VENDOR_CODE:
                known = f"from 1 to {last}, and an exchange's own from {_FIRST_VENDOR_CODE}"
                yield (key, index), f"OpenRTB has no {number} among its {key}, which go {known}"
    bundle = (creative.bundle or "").strip()
    if store_id := store_id_in(bundle):
        yield ("bundle",), f"sellers expect the store's id alone, which is '{store_id[:100]}'"
    elif " " in bundle or "/" in bundle:
        yield ("bundle",), "bapp can block only a store's id, such as com.example.game or 123456789"


def check_creative_codes(
    catalog: Catalog, taxonomies: Taxonomies, load_context: LoadContext
) -> None:
    """Record a warning for each invalid code, and one for each taxonomy whose tree is missing."""
    warned_of = set(catalog.header.taxonomy_files)
    for creative in catalog.creatives.values():
        place = load_context.places["creatives", creative.id]
        for at, cause in _invalid_codes(creative, taxonomies):
            load_context.warning((*place, *at), f"creative {creative.id}: {cause}")
        for at, taxonomy, codes in _category_lists(creative):
            lacks_tree = taxonomy < FIRST_VENDOR_TAXONOMY and not taxonomies.has_tree(taxonomy)
            if codes and lacks_tree and taxonomy not in warned_of:
                warned_of.add(taxonomy)
                load_context.warning(
                    (*place, *at),
                    f"taxonomy_files has no file for taxonomy {taxonomy}, so a creative must list"
                    " the parents of its categories too, or a bcat of a parent will not block it",
                )
