"""The API's jobs that show what each version changed, and undo one. They run in the service."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from app.catalog.stored_objects import as_text, parsed
from app.catalog_service import version_api
from app.catalog_service.merge import Edit, reverted
from app.catalog_service.object_changes import ObjectChange
from app.catalog_service.protocol import RefusedError, Reply, Window, instant
from app.catalog_service.service import CatalogService
from app.catalog_service.store import Action, Store, VersionInfo
from app.common.text_files import InputError
from app.common.types import Json

_MOST_OBJECTS = 20
_LIMIT_KEYS = ("budget", "flights")


class Step(NamedTuple):
    """One version, with the changes that it made."""

    info: VersionInfo
    action: Action
    changes: dict[str, ObjectChange]
    undone_in: int | None
    """The later version that undid it, unless that one was undone too."""

    @property
    def is_first(self) -> bool:
        return self.info.version == 1


def known_versions(store: Store) -> list[VersionInfo]:
    """Return the history, without any version that another node has only just published."""
    return [info for info in store.history() if info.version <= store.version_info.version]


def steps_back(store: Store, after: int) -> Iterator[Step]:
    """Yield the kept versions that are later than `after`, the latest first."""
    texts: dict[str, str] = {}
    undone: dict[int | None, int] = {}
    for info, replaced in zip(known_versions(store), store.replaced_texts(after), strict=False):
        changes = {
            key: ObjectChange(key, before, texts[key] if key in texts else store.text(key))
            for key, before in replaced.items()
        }
        texts |= replaced
        step = Step(info, store.action_of(info), changes, undone.get(info.version))
        if not step.undone_in:
            undone[step.action.undoes] = info.version
        yield step


def _described(changes: Iterable[ObjectChange]) -> list[Json]:
    """Describe the first few of the changes, in order of kind and id."""
    in_order = sorted(changes, key=lambda c: (c.key.partition("/")[0], len(c.key), c.key))
    return [change.described() for change in in_order[:_MOST_OBJECTS]]


def _entry(step: Step) -> Json:
    """Return a version as the history gives it."""
    info = step.info
    return {
        "version": info.version,
        "published_at": instant(info.published_at),
        "source": info.source,
        "author": step.action.author,
        "summary": info.summary,
        "changes": info.changes,
        "undoes": step.action.undoes,
        "undone_in": step.undone_in,
        "can_undo": bool(step.changes) and not (step.is_first or step.undone_in),
        "objects": _described(step.changes.values()),
    }


def history(service: CatalogService, key: str | None, window: Window) -> Reply:
    """Return a page of the versions, or of those that changed one object, with their changes."""
    store, end = service.store, window.offset + window.limit
    if key:
        found = [
            step._replace(changes={key: step.changes[key]})
            for step in steps_back(store, 0)
            if key in step.changes
        ]
        steps, total = window.of(found), len(found)
    else:
        after = max(store.version_info.version - end, 0)
        steps = [*islice(steps_back(store, after), window.offset, end)]
        total = len(known_versions(store))
    page = window.page(map(_entry, steps), total)
    return Reply.of(page | {"catalog_version": store.version_info.version})


def _refuse_later_changes(step: Step, later: list[Step]) -> None:
    """Raise RefusedError if a later version that still stands changed one of the same values."""
    for other in later:
        undoes_a_later_one = (other.action.undoes or 0) > step.info.version
        if other.undone_in or undoes_a_later_one:
            continue
        for key in step.changes.keys() & other.changes.keys():
            if step.changes[key].overlaps(other.changes[key]):
                author = f" by {other.action.author}" if other.action.author else ""
                cause = (
                    f"{_in_words(key)} was changed again in version {other.info.version}{author}"
                )
                raise RefusedError(409, f"{cause}; undo that first, or edit it directly")


def _in_words(key: str) -> str:
    section, _, number = key.partition("/")
    return f"{section.removesuffix('s').replace('_', ' ')} {number}" if number else f"the {key}"


def _reversal(store: Store, change: ObjectChange) -> ObjectChange:
    """Return the change that takes this one back out of the object as it is now."""
    key, now = change.key, store.text(change.key)
    data, conflicts = reverted(key, parsed(change.before), parsed(change.after), parsed(now))
    if conflicts:
        at = conflicts[0].at.removeprefix(key).strip("/")
        what = f"the {at.replace('/', ' ')} of {_in_words(key)}" if at else _in_words(key)
        raise RefusedError(409, f"{what} has been changed since; edit it directly")
    # Equal data keeps the text that it had, so that it does not count as another edit.
    known = (text for text in (now, store.in_file(key), change.before) if parsed(text) == data)
    return ObjectChange(key, now, next(known, as_text(data)))


def _reversals(store: Store, version: int) -> list[ObjectChange]:
    """Return the changes that undo one version and keep all later ones. Raises RefusedError."""
    steps = [*steps_back(store, version - 1)]
    if not steps or steps[-1].info.version != version:
        raise RefusedError(404, f"the history has no version {version}")
    *later, step = steps
    if step.is_first:
        raise RefusedError(409, "the first version has nothing before it")
    if step.undone_in:
        raise RefusedError(409, f"version {version} was undone in version {step.undone_in}")
    _refuse_later_changes(step, later)
    reversals = (_reversal(store, change) for change in step.changes.values())
    if found := [change for change in reversals if change.before != change.after]:
        return found
    raise RefusedError(409, f"nothing of version {version} is left to undo")


def _limits(change: ObjectChange) -> Json | None:
    """Return an object's budget and flights before and after, if they change and it stays."""
    if not (change.before and change.after):
        return None
    if not any(path and path[0] in _LIMIT_KEYS for path in change.values):
        return None
    before, after = (
        {key: value for key, value in parsed(text).items() if key in _LIMIT_KEYS}
        for text in (change.before, change.after)
    )
    return {"object": change.key, "before": before, "after": after}


def preview_undo(service: CatalogService, version: int) -> Reply:
    """Describe what undoing a version would change."""
    changes, latest = _reversals(service.store, version), service.store.version_info.version
    preview = {
        "catalog_version": latest,
        "changes": len(changes),
        "objects": _described(changes),
        "limits": [*filter(None, map(_limits, changes))],
    }
    return Reply.of(preview, latest)


def undo(service: CatalogService, version: int, expected: str | None) -> Reply:
    """Publish a version that takes one version's changes back, and keeps all the others."""
    store = service.store
    version_api.require_version(store, expected)
    edits = {c.key: Edit(store.in_file(c.key), c.after) for c in _reversals(store, version)}
    try:
        summary = f"undid version {version}"
        service.publisher.publish(store.entries_for(edits), "rollback", summary, undoes=version)
    except InputError as error:
        refusal = RefusedError.because_of(error.diagnostics)
        cause = f"later changes depend on version {version}; without it, {refusal.detail}"
        raise RefusedError(409, cause, refusal.faults) from None
    return version_api.status(service)
