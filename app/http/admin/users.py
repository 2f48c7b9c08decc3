"""The routes on single users: their segments, their opt-outs and their erasure."""

import asyncio
from typing import Annotated, Any

from fastapi import APIRouter, Path, Response
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from app.catalog.schema.fields import ID_LIMIT
from app.catalog_service.protocol import instant
from app.engine.bidder import Bidder
from app.identity.user_changes import Outcome, UserChanges
from app.ledger.user_records import ERASURE, OPT_OUT, UserRecord
from app.openrtb.user_ids import is_user_id

MOST_USERS_IN_A_CALL = 1000
_USERS_BETWEEN_BIDS = 50


def _real_id(text: str) -> str:
    if not is_user_id(text):
        raise ValueError("expected a user's id, and not a placeholder or an unfilled macro")
    return text


UserId = Annotated[str, Path(alias="id"), AfterValidator(_real_id)]
_Users = Annotated[list[str], Field(max_length=MOST_USERS_IN_A_CALL)]


class MemberChanges(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    add: _Users = []
    remove: _Users = []
    value: Annotated[int, Field(ge=0, lt=10**15)] | None = Field(
        None, description="What models read as `segment[ID].value` for those who are added"
    )
    days: Annotated[float, Field(gt=0, le=400)] | None = Field(
        None, description="How long the change lasts. The default is the catalog's"
    )


class RefusedMember(BaseModel):
    user: str
    cause: str = Field(description="`not_an_id`, `opted_out` or `full`")


class ChangedMembers(BaseModel):
    stored: int
    refused: list[RefusedMember]


class UserSegment(BaseModel):
    id: int
    value: float | None
    added: str
    expires: str


class UserState(BaseModel):
    opted_out_at: str | None
    erased_at: str | None
    segments: list[UserSegment] = Field(description="Those from pixels and from this API")


def _segment(record: UserRecord) -> UserSegment:
    added, expires = instant(record.changed_at), instant(record.expires)
    return UserSegment(id=record.subject, value=record.value, added=added, expires=expires)


def user_api(bidder: Bidder, users: UserChanges) -> APIRouter:
    """Return the routes. An id may have slashes, as base64 does."""
    router = APIRouter(tags=["users"])
    no_content: dict[str, Any] = {"status_code": 204, "response_class": Response}

    @router.post("/segments/{id}/members")
    async def change_members(
        segment: Annotated[int, Path(alias="id", ge=0, lt=ID_LIMIT)], changes: MemberChanges
    ) -> ChangedMembers:
        """Add users to a segment, and remove others. Every worker knows within 5 seconds."""
        records, refused = {}, []
        wanted = dict.fromkeys(changes.add, False) | dict.fromkeys(changes.remove, True)
        for at, (user_id, is_removal) in enumerate(wanted.items(), 1):
            if is_user_id(user_id):
                user = bidder.hash_user(user_id)
                records[user_id] = users.membership(
                    user, segment, value=changes.value, days=changes.days, is_removal=is_removal
                )
            else:
                refused.append(RefusedMember(user=user_id, cause="not_an_id"))
            if at % _USERS_BETWEEN_BIDS == 0:
                await asyncio.sleep(0)
        outcomes = await users.change_memberships([*records.values()])
        for user_id, outcome in zip(records, outcomes, strict=True):
            if outcome is not Outcome.STORED:
                refused.append(RefusedMember(user=user_id, cause=outcome))
        return ChangedMembers(stored=outcomes.count(Outcome.STORED), refused=refused)

    @router.put("/opt-outs/{id:path}", **no_content)
    async def opt_user_out(user_id: UserId) -> None:
        """Stop all use of a user who has no cookie of ours, such as one known by a device's id."""
        await users.opt_out(bidder.hash_user(user_id), is_bounded=False)

    @router.get("/users/{id:path}")
    async def get_user(user_id: UserId) -> UserState:
        """Say what the worker that answers knows of a user's segments and privacy requests."""
        known, user, now = bidder.users, bidder.hash_user(user_id), bidder.clock()
        requests = known.privacy_requests.records_of(user, now)
        times = {subject: instant(record.changed_at) for subject, record in requests.items()}
        memberships = sorted(known.memberships.records_of(user, now).items())
        return UserState(
            opted_out_at=times.get(OPT_OUT),
            erased_at=times.get(ERASURE),
            segments=[_segment(m) for _, m in memberships if known.may_use(m) and not m.is_removal],
        )

    @router.delete("/users/{id:path}", **no_content)
    async def erase_user(user_id: UserId) -> None:
        """Erase a user from every store. No worker uses the data after 5 seconds."""
        await users.erase(bidder.hash_user(user_id))

    return router
