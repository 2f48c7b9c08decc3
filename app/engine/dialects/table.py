"""The dialects by their names in the catalog, and the steps that call an exchange's own."""

from app.catalog.schema.dialects import DialectName
from app.engine.dialects.google import GOOGLE
from app.engine.dialects.interface import Dialect
from app.openrtb import protobuf_fields
from bidder_core.jit.switch import complete, switch

DIALECTS = complete(
    DialectName,
    {
        DialectName.OPENRTB: Dialect(),
        DialectName.GOOGLE: GOOGLE,
    },
)

REQUEST_SCHEMA = protobuf_fields.extended(
    protobuf_fields.REQUEST, *(dialect.protobuf_request for dialect in DIALECTS.values())
)
"""One scanner reads all extensions, so that a privacy signal in any of them is obeyed."""

read_extensions = switch("read_extensions", {n: d.read_request for n, d in DIALECTS.items()})
block_by_extensions = switch("block_by_extensions", {n: d.block_ads for n, d in DIALECTS.items()})
billing_id_for = switch("billing_id_for", {n: d.billing_id_for for n, d in DIALECTS.items()})
