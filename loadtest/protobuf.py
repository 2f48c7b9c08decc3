"""Encodes requests and decodes responses with Google's protobuf library, and none of the bidder."""

import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from google.protobuf import descriptor_pb2, message_factory
from grpc_tools import protoc

from app.common.types import Json

CONTENT_TYPE = "application/octet-stream"


@cache
def _classes() -> dict[str, Any]:
    """Compile `openrtb.proto`, and return its messages by their full names."""
    with tempfile.TemporaryDirectory() as folder:
        described = Path(folder) / "described"
        arguments = f"--proto_path={Path(__file__).parent}", f"--descriptor_set_out={described}"
        if protoc.main(["protoc", *arguments, "openrtb.proto"]):
            raise RuntimeError("openrtb.proto does not compile")
        files = descriptor_pb2.FileDescriptorSet.FromString(described.read_bytes()).file
    return dict(message_factory.GetMessages(files))


def _scalar(field: Any, value: Any) -> Any:
    """Return a JSON value as the field's type. Raises TypeError or ValueError if it has none."""
    if isinstance(value, dict | list):
        raise TypeError("expected one value")
    if field.cpp_type == field.CPPTYPE_STRING:
        return str(value)
    if field.cpp_type == field.CPPTYPE_DOUBLE:
        return float(value)
    return bool(int(value)) if field.cpp_type == field.CPPTYPE_BOOL else int(value)


def _fill(message: Any, members: Json, extension: str) -> None:
    """Set each member that has a protobuf form. `extension` is the field that takes an `ext`."""
    for name, given in members.items():
        field = message.DESCRIPTOR.fields_by_name.get(extension if name == "ext" else name)
        if field is None or given is None:
            continue
        for value in given if field.is_repeated and isinstance(given, list) else [given]:
            if field.message_type and isinstance(value, dict):
                part = getattr(message, field.name)
                part = part.add() if field.is_repeated else part
                part.SetInParent()
                _fill(part, value, extension)
            elif not field.message_type and value is not None:
                with suppress(TypeError, ValueError):
                    if field.is_repeated:
                        getattr(message, name).append(_scalar(field, value))
                    else:
                        setattr(message, name, _scalar(field, value))


def _members(message: Any) -> Json:
    """Return a message as OpenRTB's JSON has it, with 0 and 1 for flags and 64 bits in quotes."""

    def plain(field: Any, value: Any) -> Any:
        if field.message_type:
            return _members(value)
        if field.cpp_type in (field.CPPTYPE_INT64, field.CPPTYPE_UINT64):
            return str(value)
        return int(value) if field.cpp_type == field.CPPTYPE_BOOL else value

    return {
        "ext" if field.name == "google" else field.name: (
            [plain(field, each) for each in value] if field.is_repeated else plain(field, value)
        )
        for field, value in message.ListFields()
    }


def encode_request(request: Json, *, is_google: bool = False) -> bytes:
    """Return what protobuf can hold of a request, with IAB's extensions or with Google's."""
    message = _classes()["trial.BidRequest"]()
    _fill(message, request, "google" if is_google else "ext")
    return bytes(message.SerializeToString())


def decode_request(body: bytes) -> Json:
    """Return a request as JSON would have it."""
    return _members(_classes()["trial.BidRequest"].FromString(body))


def decode_response(body: bytes) -> Json:
    """Return a response as JSON would have it. Raises ValueError unless all of it is understood."""
    message = _classes()["trial.BidResponse"].FromString(body)
    size = message.ByteSize() if message.IsInitialized() else None
    message.DiscardUnknownFields()
    if size is None or message.ByteSize() != size:
        raise ValueError(f"the response lacks a required field, or has an unknown one: {body!r}")
    return _members(message)
