"""Describes, for the API's schema, the parameters that routes read leniently, as text."""

from typing import Any

CONSENT = {
    "gdpr": "1 if the GDPR applies, and 0 if it does not",
    "gdpr_consent": "The TC string",
    "gpp": "The GPP string",
    "gpp_sid": "The GPP sections in force, joined by commas",
    "us_privacy": "The US Privacy string",
}


def described_query(**meanings: str) -> dict[str, Any]:
    """Return the description of these parameters, for a route's `openapi_extra`."""
    return {
        "parameters": [
            {"name": name, "in": "query", "description": meaning, "schema": {"type": "string"}}
            for name, meaning in meanings.items()
        ]
    }
