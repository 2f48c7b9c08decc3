import re
from http.cookies import SimpleCookie
from urllib.parse import urljoin

from app.identity.user_changes import UserChanges
from tests.support.builders import request
from tests.support.server import ADMIN_TOKEN

ADMIN = {"authorization": f"Bearer {ADMIN_TOKEN}"}


def catch_up(worker):
    """What the control loop and the two tasks beside it do within a second."""
    worker.tick()
    worker.run(worker.control.user_follower.erase_histories())
    worker.run(worker.control.user_follower.follow_memberships())


def change(worker, user_id, segment, **options):
    users = UserChanges(worker.control)
    record = users.membership(worker.bidder.hash_user(user_id), segment, **options)
    (outcome,) = worker.run(users.change_memberships([record]))
    catch_up(worker)
    return outcome


def erase(worker, user_id):
    worker.run(UserChanges(worker.control).erase(worker.bidder.hash_user(user_id)))
    catch_up(worker)


def opt_out(worker, user_id):
    user = worker.bidder.hash_user(user_id)
    assert worker.run(UserChanges(worker.control).opt_out(user, is_bounded=True))
    catch_up(worker)


def of(user_id, **changes):
    return request(user={"buyeruid": user_id}, **changes)


def outcome(server, user_id):
    return server.post(of(user_id)).headers.get("x-no-bid-reason", "bid")


class Browser:
    """Keeps the bidder's cookies, and follows only those redirects that stay on the bidder.

    httpx would not send a Secure cookie to loopback, as browsers do.
    """

    def __init__(self, server, *, keeps_cookies=True, **cookies):
        self.server, self.cookies, self.keeps_cookies = server, cookies, keeps_cookies

    @property
    def id(self):
        return self.cookies.get("bidder_id")

    def get(self, path, headers=None, **query):
        for _ in range(3):
            cookie = {"cookie": "; ".join(f"{name}={text}" for name, text in self.cookies.items())}
            sent = (cookie if self.cookies else {}) | (headers or {})
            response = self.server.http.get(path, params=query or None, headers=sent)
            for line in response.headers.get_list("set-cookie") if self.keeps_cookies else ():
                self.cookies |= {name: each.value for name, each in SimpleCookie(line).items()}
            if not re.match("/[a-z]", location := response.headers.get("location", "")):
                return response
            path, query = urljoin(self.server.url, location), {}
        raise AssertionError("the bidder redirects to itself without end")
