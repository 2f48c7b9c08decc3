"""Seeded, well-formed requests over every medium and restriction, for `varied_catalog`."""

import json
import random

from tests.support.generated_catalog import DEALS, SEAT

SIZES = [(300, 250), (300, 250), (728, 90), (320, 50), (300, 600), (160, 600)]
CATEGORIES = ["IAB7", "IAB7-39", "IAB1", "IAB17", "IAB20", "iab7-1", "483", "484", "APN-58"]
DOMAINS = ["shoes.example", "https://WWW.Travel.example/x", "bank.example", "oes.example"]
IDS = ["1", "a#b", 'q"<&>]]>', "${AUCTION_PRICE}", "é☃"]


class RequestMaker:
    def __init__(self, seed):
        self._random = random.Random(seed)
        self._pick = self._random.choice

    def _some(self, values, most=3):
        return self._random.sample(list(values), self._random.randint(1, min(most, len(values))))

    def _maybe(self, chance, **members):
        return {key: value for key, value in members.items() if self._random.random() < chance}

    def _price(self):
        return self._pick([0.01, 1e-05, 0.5, 2.3456789, 7, 9.25, 10, 10.000001, 15, 1400])

    def _floor(self):
        currency = self._pick(["USD", "USD", "EUR", "GBP", "JPY", "CHF"])
        return self._maybe(0.5, bidfloor=self._price(), bidfloorcur=currency)

    def _common(self):
        return self._maybe(0.3, battr=self._some([1, 2, 14014]), api=self._some([3, 5, 7]))

    def _duration_floors(self):
        steps = [
            self._maybe(0.7, mindur=self._pick([1, 15, 16]), maxdur=self._pick([15, 30]))
            | {"bidfloor": self._price()}
            for _ in range(self._random.randint(1, 3))
        ]
        return self._maybe(0.2, mincpmpersec=self._pick([0.1, 0.5, 1]), durfloors=steps)

    def _banner(self):
        exact, *others = ({"w": w, "h": h} for w, h in self._some(SIZES))
        ratio = {"wratio": 6, "hratio": 5, "wmin": self._pick([0, 300, 301])}
        sizes = [
            exact,
            exact | {"format": others},
            {"format": [exact, ratio]},
            {"format": [ratio]},
            {
                "wmin": 300,
                "wmax": self._pick([320, 728]),
                "hmin": 50,
                "hmax": self._pick([90, 250]),
            },
        ]
        mimes = self._some(["image/png", "image/jpg", "text/html", "text/javascript"])
        limits = self._maybe(0.2, btype=self._some([1, 2, 3, 4], 2), mimes=mimes)
        return self._pick(sizes) | limits | self._common()

    def _stream(self, mimes):
        limits = self._maybe(
            0.15,
            minduration=self._pick([5, 15, 16]),
            maxduration=self._pick([14, 15, 30]),
            rqddurs=self._some([6, 15, 20, 30]),
            minbitrate=self._pick([100, 300]),
            maxbitrate=self._pick([128, 1500]),
            delivery=self._some([1, 2, 3]),
            poddur=self._pick([20, 45, 120]),
            maxseq=self._pick([1, 2, 5]),
        )
        protocols = [
            {},
            {"protocols": self._some(range(1, 17), 6)},
            {"protocol": self._pick([2, 6])},
        ]
        pod = self._maybe(0.3, podid=self._pick("AB"), poddedupe=self._some([1, 2, 4]))
        offer = {"mimes": self._some(mimes)} | self._pick(protocols)
        return offer | limits | pod | self._duration_floors() | self._common()

    def _video(self):
        player = {"w": 640, "h": 480} | self._maybe(0.2, linearity=self._pick([1, 2]))
        return self._stream(["video/mp4", "video/webm", "video/x-flv"]) | player

    def _audio(self):
        return self._stream(["audio/mpeg", "audio/mp3", "audio/ogg"])

    def _native(self):
        sizes = [{}, {"w": 80, "h": 80}, {"wmin": 600, "hmin": 600}, {"w": 1200, "hmin": 50}]
        mimes = self._maybe(0.2, mimes=["image/png"])
        wanted = [
            {"title": {"len": self._pick([10, 11, 90])}},
            {"img": {"type": 3} | self._pick(sizes) | mimes},
            {"img": self._maybe(0.7, type=self._pick([1, 2])) | self._pick(sizes)},
            {"data": {"type": self._pick([1, 2, 3, 6, 12, 501])} | self._maybe(0.3, len=10)},
            {"video": {"mimes": ["video/mp4"], "protocols": self._some([2, 3, 5, 7])}},
        ]
        assets = [
            {"id": 2 * at} | self._maybe(0.5, required=1) | asset
            for at, asset in enumerate(self._some(wanted, 4))
        ]
        trackers = [{"event": e, "methods": self._some([1, 2])} for e in self._some([1, 2, 3])]
        version = self._pick(["1.0", "1.1", "1.2"])
        layout = {"ver": version, "assets": assets}
        layout |= self._maybe(0.7 * (version == "1.2"), eventtrackers=trackers)
        text = json.dumps({"native": layout} if version == "1.0" else layout)
        return {"request": text, "ver": version} | self._common()

    def _deal(self, deal_id):
        limits = self._maybe(
            0.2,
            wseat=self._some([SEAT, "other"]),
            wadomain=self._some(["shoes.example", "Travel.example", "other.example"]),
            at=self._pick([1, 2]),
        )
        fixed = {"at": 3, "bidfloor": self._price()} if self._random.random() < 0.2 else {}
        return {"id": deal_id} | self._floor() | self._duration_floors() | limits | fixed

    def _impression(self, imp_id):
        makers = {"banner": self._banner, "video": self._video}
        makers |= {"audio": self._audio, "native": self._native}
        media = {name: makers[name]() for name in self._some(makers, self._pick([1, 1, 4]))}
        deals = [self._deal(deal_id) for deal_id in self._some([*DEALS, "unknown"])]
        market = {"private_auction": self._pick([0, 1]), "deals": deals}
        extras = self._maybe(0.35, secure=1, instl=1, pmp=market)
        extras |= self._maybe(0.1, qty={"multiplier": self._pick([0.4, 14.2])})
        return {"id": imp_id} | media | self._floor() | extras

    def request(self):
        place = {"id": "p1", "domain": "news.example", "publisher": {"id": "9"}}
        languages = self._pick(["wlang", "wlangb"])
        rendering = self._maybe(0.7, pubrender=self._pick([0, 1, 2]))
        restrictions = self._maybe(
            0.15,
            cur=self._some(["USD", "EUR", "JPY", "CHF"]),
            cattax=self._pick([1, 6]),
            badv=self._some(DOMAINS),
            bapp=self._some(["com.example.game", "123"]),
            regs={"ext": {"dsa": {"dsarequired": self._pick([0, 1, 2, 3])} | rendering}},
            tmax=120,
            **{
                self._pick(["bcat", "bcat", "acat"]): self._some(CATEGORIES),
                self._pick(["wseat", "bseat"]): self._some([SEAT, "other"]),
                languages: self._some(["en", "DE", "fr"]),
            },
        )
        device = {"ua": "Mozilla/5.0 Firefox", "geo": {"country": "USA", "utcoffset": -300}}
        least = {"minwidthperc": self._pick([40, 90]), "minheightperc": self._pick([10, 50])}
        device |= self._maybe(0.3, js=0, ext={"prebid": {"interstitial": least}})
        return {
            "id": self._pick(IDS),
            "imp": [self._impression(i) for i in self._some(IDS, self._pick([1, 1, 4]))],
            self._pick(["site", "app", "dooh"]): place,
            **self._maybe(0.5, device=device, user={"id": "user-1", "yob": 1990}),
            **restrictions,
        }
