"""Turns the catalog's `privacy` section into the record that a consent check reads."""

from app.catalog.schema.sections import Privacy
from app.engine.consent.records import TCF_VENDOR, TCF_VENDORS, purpose_set
from bidder_core.jit.decorators import Record, rows


def _vendor(vendor_id: int | None, interests: list[int], flexible: list[int]) -> Record:
    """Return one TCF_VENDOR."""
    purposes = {"interests": purpose_set(*interests), "flexible": purpose_set(*flexible)}
    return rows(TCF_VENDOR, [{"id": vendor_id or 0, **purposes}])[0]


def tcf_vendors(privacy: Privacy) -> Record:
    """Return the bidder's entries in the European and the Canadian vendor lists."""
    europe = _vendor(
        privacy.tcf_vendor_id, privacy.tcf_legitimate_interests, privacy.tcf_flexible_purposes
    )
    canada = _vendor(
        privacy.tcf_canada_vendor_id,
        privacy.tcf_canada_implied_consents,
        privacy.tcf_canada_flexible_purposes,
    )
    return rows(TCF_VENDORS, [{"europe": europe, "canada": canada}])[0]
