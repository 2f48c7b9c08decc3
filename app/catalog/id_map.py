"""Reads the catalog's `id_map`: the ids that a model trained elsewhere gives to texts."""

from app.catalog.documents import Location
from app.catalog.report import LoadContext
from app.catalog.vocabulary import IdMap, normalise
from app.text import InputError
from bidder_core.features import Kind, find_feature


def read_id_map(given: object, load_context: LoadContext) -> IdMap:
    """`given` is `{feature: {text: id}}`, or the name of a YAML or JSON file that holds that."""
    document = load_context.document
    at: Location = ("id_map",)
    if isinstance(given, str):
        path = load_context.file(given, at)
        if path is None:
            return {}
        try:
            document, at = load_context.read_document(path), ()
        except InputError as error:
            load_context.diagnostics += error.diagnostics
            return {}
        given = document.data

    def fault(message: str, *steps: str) -> None:
        load_context.diagnostics.append(document.diagnostic((*at, *steps), f"id_map: {message}"))

    id_map: dict[str, dict[str, int]] = {}
    if not isinstance(given, dict | None):
        fault("expected ids by feature, such as {domain: {news.example: 17}}")
        return {}
    for name, ids in (given or {}).items():
        try:
            feature = find_feature(str(name))
            if feature.kind is not Kind.CATEGORY or name == "deal_id" or not isinstance(ids, dict):
                raise ValueError(f"'{name}' must be a category, with an id for each text")
        except ValueError as error:
            fault(str(error), name)
            continue
        mapped = id_map.setdefault(feature.name, {})
        for text, number in ids.items():
            try:
                if type(number) is not int or not 0 <= number < 2**32 - 1:
                    raise ValueError(f"an id is from 0 to {2**32 - 2}, found {number!r:.40}")
                if mapped.setdefault(normalise(feature, str(text)), number) != number:
                    raise ValueError(f"'{text}' has two ids")
            except ValueError as error:
                fault(str(error), name, text)
    return id_map
