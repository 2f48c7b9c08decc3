"""The baseline: an ordinary FastAPI endpoint that validates a request and bids a constant."""

from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel


class Format(BaseModel):
    w: int
    h: int


class Banner(Format):
    format: list[Format] = []
    pos: int = 0
    battr: list[int] = []
    api: list[int] = []
    topframe: int = 0


class Metric(BaseModel):
    type: str
    value: float


class Impression(BaseModel):
    id: str
    banner: Banner | None = None
    tagid: str = ""
    bidfloor: float = 0
    bidfloorcur: str = "USD"
    secure: int = 0
    metric: list[Metric] = []


class Publisher(BaseModel):
    id: str
    name: str = ""


class Site(BaseModel):
    id: str = ""
    domain: str = ""
    cat: list[str] = []
    page: str = ""
    ref: str = ""
    publisher: Publisher | None = None


class Geo(BaseModel):
    country: str = ""
    region: str = ""
    city: str = ""
    zip: str = ""
    lat: float | None = None
    lon: float | None = None


class Device(BaseModel):
    ua: str = ""
    ip: str = ""
    geo: Geo | None = None
    devicetype: int = 0
    os: str = ""
    osv: str = ""
    language: str = ""
    connectiontype: int = 0
    js: int = 0
    dnt: int = 0


class Segment(BaseModel):
    id: str
    value: str = ""


class Data(BaseModel):
    id: str = ""
    segment: list[Segment] = []


class User(BaseModel):
    id: str = ""
    buyeruid: str = ""
    data: list[Data] = []


class Source(BaseModel):
    fd: int = 0
    tid: str = ""
    ext: dict[str, Any] = {}


class Regs(BaseModel):
    coppa: int = 0
    ext: dict[str, Any] = {}


class BidRequest(BaseModel):
    id: str
    imp: list[Impression]
    site: Site | None = None
    device: Device | None = None
    user: User | None = None
    at: int = 2
    tmax: int = 0
    cur: list[str] = []
    bcat: list[str] = []
    badv: list[str] = []
    source: Source | None = None
    regs: Regs | None = None


app = FastAPI()


@app.post("/bid")
async def bid(request: BidRequest) -> dict[str, Any]:
    constant = {"id": "1", "impid": request.imp[0].id, "price": 1.0, "crid": "1", "adm": "<img>"}
    return {"id": request.id, "cur": "USD", "seatbid": [{"bid": [constant]}]}


@app.get("/readyz")
async def ready() -> None:
    pass
